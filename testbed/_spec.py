"""SPECs: a preset's name, a file or a builder, each with options, as in `fattree,k=4`."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from testbed._errors import InputError, unknown
from testbed._text import read_toml

Spec = dict[str, Any]
"""Either `kind` (a builder's name) or `file` (an absolute path), and options."""


def presets(folder: str) -> dict[str, Path]:
    """The files that we ship in `topologies`, `traffic` or `experiments`, by name."""
    package = Path(__file__).parent
    root = package / "_data" if (package / "_data").is_dir() else package.parent
    return {path.stem: path for path in sorted((root / folder).glob("*.toml"))}


def split_spec(text: str) -> tuple[str, dict[str, str]]:
    """`"fattree,k=4"` gives `("fattree", {"k": "4"})`. A file's name may itself hold commas."""
    parts = text.split(",")
    ends = range(len(parts), 0, -1)
    head = next((end for end in ends if _is_file(Path(",".join(parts[:end])))), 1)
    options = {}
    for part in parts[head:]:
        key, equals, value = part.partition("=")
        if not equals:
            raise InputError(f"{text!r}: expected key=value, found {part!r}")
        options[key.strip().replace("-", "_")] = value.strip()
    return ",".join(parts[:head]).strip(), options


def expand_spec(
    spec: str | Path | Mapping[str, Any], folder: str, kinds: Collection[str], base: Path
) -> Spec:
    """Follow presets and TOML files down to a builder or a data file. Paths start from `base`."""
    options: dict[str, Any]
    if isinstance(spec, Mapping):
        options = dict(spec)
        if "kind" not in options and "file" not in options:
            raise InputError(f"a {_NOUNS[folder]} needs a `kind` or a `file`")
        is_file = "kind" not in options
        name = str(options.pop("file" if is_file else "kind"))
    else:
        name, options = (str(spec), {}) if isinstance(spec, Path) else split_spec(spec)
        is_file = isinstance(spec, Path)
    shipped = presets(folder)
    if not is_file and name in kinds:
        return {"kind": name, **options}
    path = shipped[name] if not is_file and name in shipped else base / Path(name).expanduser()
    if not _is_file(path):
        if is_file or "/" in name or "." in name:
            raise InputError(f"{path}: no such file")
        raise unknown(_NOUNS[folder], name, {*kinds, *shipped})
    if path.suffix.lower() != ".toml":
        return {"file": str(path.resolve()), **options}
    try:
        return expand_spec(read_toml(path), folder, kinds, path.parent) | options
    except RecursionError:
        raise InputError(f"{path}: refers to itself") from None


_NOUNS = {"topologies": "topology", "traffic": "workload"}


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False
