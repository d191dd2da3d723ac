"""`python -m testbed` is the `testbed` command."""

from testbed.cli._main import main

main()
