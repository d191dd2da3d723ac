"""Files that we write for users: they appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from testbed._errors import InputError


def check_output(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not path.is_file():
        raise InputError(f"{path} exists and is not a regular file")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; --force replaces it")


@contextmanager
def whole_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a draft with the same suffix, which takes the name `path` once it is written."""
    check_output(path, overwrite)
    draft = path.with_name(f".draft-{os.urandom(4).hex()}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
