"""Finds a scheme by name."""

from importlib import import_module
from pathlib import Path

from testbed._errors import unknown
from testbed.control import Scheme

BUILT_IN = {
    "ecmp": "_ecmp:Ecmp",
    "hybridte": "_hybridte:HybridTE",
}


def scheme_names() -> list[str]:
    """Built-in and installed schemes."""
    return sorted(BUILT_IN)


def resolve_scheme(name: str, base: Path = Path()) -> str:
    """The name as `run.json` stores it: a known name, or a file's absolute path."""
    if name not in BUILT_IN:
        raise unknown("scheme", name, scheme_names())
    return name


def load_scheme(name: str) -> type[Scheme]:
    module, _, attribute = BUILT_IN[resolve_scheme(name)].partition(":")
    scheme: type[Scheme] = getattr(import_module(f"testbed.schemes.{module}"), attribute)
    return scheme
