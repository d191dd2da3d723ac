"""`testbed validate`. Stored "emulations" here are simulated runs with known changes."""

import json

import pytest
from click.testing import CliRunner

import testbed
from testbed.cli._main import cli
from testbed.text._spec import presets

SMALL = {"topology": "star,hosts=4", "traffic": "poisson,size=2kB+200kB,flows=20"}


def stored_emulation(folder, slower=1.0, faithful=True, **flags):
    run = testbed.run("ecmp", backend="sim", out=folder, **(SMALL | flags))
    run.flows.assign(fct_s=run.flows["fct_s"] * slower).to_parquet(folder / "flows.parquet")
    summary = run.summary | {"faithful": faithful, "fct_mean_s": run.summary["fct_mean_s"] * slower}
    (folder / "summary.json").write_text(json.dumps(summary))
    (folder / "run.json").write_text(json.dumps(run.record | {"backend": "emu"}))
    return folder


def validate(tmp_path, *arguments):
    arguments = ["validate", "--out", tmp_path / "out", *arguments]
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def test_errors_are_relative_to_the_mean_of_the_emulations(tmp_path):
    one, two = stored_emulation(tmp_path / "1", 1.6), stored_emulation(tmp_path / "2", 2.4)
    figures = json.loads(validate(tmp_path, "--against", one, "--against", two, "--json").stdout)
    mean = figures["metrics"]["fct_mean_s"]
    assert (mean["error"], mean["emu_spread"]) == pytest.approx((-0.5, 0.4))
    assert mean["within_bound"] is False
    assert figures["metrics"]["initial_rules"]["within_bound"] is True
    assert figures["flows"]["median_ratio"] == pytest.approx(1 / 1.6)
    assert figures["flows_between_emulations"]["median_ratio"] == pytest.approx(1.5)
    assert json.loads((tmp_path / "out" / "validation.json").read_text()) == figures
    assert (tmp_path / "out" / "fct.png").read_bytes().startswith(b"\x89PNG")
    assert testbed.open_run(tmp_path / "out" / "sim").summary["backend"] == "sim"


def test_the_table_marks_a_miss_and_an_unfaithful_emulation_is_called_out(tmp_path):
    result = validate(tmp_path, "--against", stored_emulation(tmp_path / "1", 1.25, False))
    assert result.stdout.splitlines()[1].split()[-3:] == ["-20.0%", "15%", "MISSED"]
    assert "not faithful" in result.stderr


def test_the_flow_engine_is_checked_against_packets_fresh_or_stored(tmp_path):
    flags = ["--scenario", "validate-incast", "--reference", "packet"]
    assert validate(tmp_path, *flags).stdout.split()[:3] == ["ecmp", "packet", "sim"]
    figures = json.loads((tmp_path / "out" / "validation.json").read_text())
    packet, sim = (testbed.open_run(tmp_path / "out" / name) for name in ("packet-1", "sim"))
    error = sim.summary["fct_mean_s"] / packet.summary["fct_mean_s"] - 1
    assert figures["metrics"]["fct_mean_s"]["error"] == pytest.approx(error)
    assert (figures["emulated_runs"], figures["faithful"]) == (0, True)
    again = validate(tmp_path / "again", "--against", packet.path, "--json")
    assert json.loads(again.stdout) == figures


def test_the_packet_engine_is_held_to_tighter_bounds(tmp_path):
    stored = stored_emulation(tmp_path / "1", 1.1)
    figures = json.loads(
        validate(tmp_path, "--against", stored, "--backend=packet", "--json").stdout
    )
    mean = figures["metrics"]["fct_mean_s"]
    assert (mean["bound"], mean["error"]) == (0.08, pytest.approx(mean["packet"] / mean["emu"] - 1))


def test_runs_that_cannot_be_compared_are_refused(tmp_path):
    one, other = stored_emulation(tmp_path / "1"), stored_emulation(tmp_path / "2", seed=2)
    testbed.run("ecmp", backend="sim", out=tmp_path / "sim", **SMALL)
    with pytest.raises(testbed.InputError, match="different scenarios"):
        validate(tmp_path, "--against", one, "--against", other)
    with pytest.raises(testbed.InputError, match="ran on sim too"):
        validate(tmp_path, "--against", tmp_path / "sim")
    with pytest.raises(testbed.InputError, match="not an emulated run"):
        validate(tmp_path, "--against", one, "--against", tmp_path / "sim", "--backend", "packet")
    with pytest.raises(testbed.InputError, match="both sim"):
        validate(tmp_path, "--reference", "sim")
    with pytest.raises(testbed.InputError, match="repeats exactly"):
        validate(tmp_path, "--reference", "packet", "--repeats", 2)
    with pytest.raises(testbed.InputError, match="drop the other flags"):
        validate(tmp_path, "--against", one, "--load", 2)
    (other / "flows.parquet").replace(one / "flows.parquet")
    with pytest.raises(testbed.InputError, match="no longer gives the flows"):
        validate(tmp_path, "--against", one)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "name",
    [n for n in presets("experiments") if n.startswith("validate-") and n != "validate-incast"],
)
def test_each_held_out_scenario_has_hundreds_of_flows_and_some_elephants(name):
    summary = testbed.run(scenario=name, backend="sim").summary
    assert summary["completed"] == summary["flows"] >= 200
    assert summary["elephants"]["flows"] >= 8


@pytest.mark.emulator
@pytest.mark.timing
def test_both_back_ends_agree_on_flows_that_meet_no_other(tmp_path):
    flags = "--scheme ecmp --topology star,hosts=4 --traffic stride,step=2,src=0-1,size=500kB"
    figures = json.loads(validate(tmp_path, *flags.split(), "--json").stdout)
    assert figures["flows"]["compared"] == 2
    assert figures["flows"]["median_error"] < 0.1
    assert testbed.open_run(tmp_path / "out" / "emu-1").summary["backend"] == "emu"
