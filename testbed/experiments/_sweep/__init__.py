"""Many runs: what to run, where to run it, and how to carry on after an interruption."""
