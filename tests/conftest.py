"""Marks and limits that hold for the whole suite."""

import os

import pytest

from testbed.emulator.plan._machine import shortfall

# `make test` uses sudo for the tests that play several machines, and all should then stay root.
os.environ.pop("SUDO_UID", None)


def pytest_runtest_setup(item):
    if item.get_closest_marker("emulator") and (lacking := shortfall()):
        if os.environ.get("CI"):
            pytest.fail(f"CI must run the emulator's tests, but {lacking}", pytrace=False)
        pytest.skip(lacking)
