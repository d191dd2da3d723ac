"""Traffic engineering in software-defined data-centre networks, emulated and simulated.

The public API is `__all__` here and in `testbed.control`. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from testbed._errors import InputError, RunError

if TYPE_CHECKING:
    from testbed.results._folder import Run, open_run
    from testbed.scenario._run import run

__all__ = ["InputError", "Run", "RunError", "open_run", "run"]
__version__ = "0.1.0"

_HOMES = {"run": "scenario._run", "Run": "results._folder", "open_run": "results._folder"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `testbed --help` does not wait for NumPy.
    if name not in _HOMES:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    return getattr(import_module(f"testbed.{_HOMES[name]}"), name)
