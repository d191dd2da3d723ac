"""What a program can rely on. `python -m tests.released.surface` prints it, for a new release."""

import inspect
import json
from importlib import import_module

import click
from pydantic import BaseModel

from testbed.cli._main import cli

PACKAGES = ("testbed", "testbed.control", "testbed.control.toolkit", "testbed.schemes")


def surface():
    names = {}
    for package in map(import_module, PACKAGES):
        for name in getattr(package, "__all__", ()):
            names |= _describe(f"{package.__name__}.{name}", getattr(package, name))
    return {"python": names, "commands": dict(_commands("testbed", cli))}


def _describe(name, value):
    if inspect.isclass(value) and issubclass(value, BaseModel):
        value.model_rebuild()  # until then, its signature has no fields
    found = {name: _parameters(value)}
    if not inspect.isclass(value):
        return found
    ours = [base for base in value.__mro__ if base.__module__.startswith("testbed")]
    members = {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}
    if issubclass(value, BaseModel):
        members -= set(dir(BaseModel))
    for member in sorted(key for key in members if not key.startswith("_")):
        found[f"{name}.{member}"] = _parameters(getattr(value, member, None))
    return found


def _parameters(value):
    """As in a `def`, without annotations. None for what is not a function or class of ours."""
    ours = getattr(value, "__module__", "").startswith("testbed")
    if not (ours and callable(value)) or (inspect.isclass(value) and issubclass(value, Exception)):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(value).parameters.values()
        if not p.name.startswith("_")
    ]


def _commands(name, command):
    yield name, {flag: _kind(option) for option in command.params for flag in option.opts}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            yield from _commands(f"{name} {child}", command.get_command(context, child))


def _kind(option):
    marks = {
        "required": option.required,
        "switch": getattr(option, "is_flag", False),
        "repeats": option.multiple or option.nargs == -1,
    }
    return [mark for mark, holds in marks.items() if holds]


if __name__ == "__main__":
    parts = (
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n }"
        for part, entries in surface().items()
    )
    print("{\n" + ",\n".join(parts) + "\n}")
