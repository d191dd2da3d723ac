"""The two ways in which the testbed says no."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """What was asked for is wrong or cannot be done here. The command line exits with 2."""


class RunError(RuntimeError):
    """A run started and failed. The command line exits with 1."""


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not in `known`, with the nearest one that is."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name, choices, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return InputError(f"unknown {what} {name!r}{hint} Known: {', '.join(choices) or 'none'}")
