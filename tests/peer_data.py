"""Real files from other projects, which are not ours to ship."""

import os
from pathlib import Path

import pytest

_FOLDER = os.environ.get("TESTBED_PEER_DATA", "")

needs_peer_data = pytest.mark.skipif(not _FOLDER, reason="TESTBED_PEER_DATA is not set")


def peer_files(pattern):
    """For `parametrize`. Without the data there is one placeholder, which is skipped."""
    if not _FOLDER:
        return [pytest.param(None, marks=needs_peer_data)]
    paths = sorted(Path(_FOLDER).glob(pattern))
    assert paths, f"nothing in {_FOLDER} matches {pattern}"
    return [pytest.param(path, id=path.name) for path in paths]


def peer_file(name):
    return Path(_FOLDER, name)
