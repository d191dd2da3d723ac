"""A machine that cannot emulate is told what it lacks."""

import pytest
from click.testing import CliRunner

import testbed
from testbed.cli._main import cli
from testbed.emulator.common import _linux


def test_without_open_vswitch_the_emulator_names_the_package(monkeypatch):
    monkeypatch.setattr(_linux, "find_tool", lambda tool: None if "ovs" in tool else tool)
    with pytest.raises(testbed.InputError, match=r"Open vSwitch .* apt install openvswitch-switch"):
        testbed.run("ecmp", backend="emu")
    doctor = CliRunner().invoke(cli, ["doctor"])
    assert doctor.exit_code == 1
    assert "missing Open vSwitch" in doctor.output


@pytest.mark.emulator
def test_doctor_measures_a_machine_that_can():
    doctor = CliRunner().invoke(cli, ["doctor"])
    assert doctor.exit_code == 0
    assert "A packet costs" in doctor.output


@pytest.mark.emulator
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"dilation": 10**7, "duration": "1ms"}, "too slow to shape"),
        ({"duration": "30s", "dilation": 10**4}, "shorten --duration"),
        ({"set": {"tcp.congestion_control": "nonesuch"}}, "no congestion control 'nonesuch'"),
        ({"controller_command": "no-such-program"}, "no program 'no-such-program'"),
    ],
)
def test_what_cannot_be_emulated_is_refused_before_the_start(flags, cause):
    with pytest.raises(testbed.InputError, match=cause):
        testbed.run("ecmp", backend="emu", **flags)
