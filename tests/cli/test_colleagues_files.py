"""Whatever a file causes to run is named first, and looking at results runs nothing."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

import testbed
from testbed.schemes import Ecmp
from tests.experiments.sweeping import command

SPEAK = "import os; os.write(2, b'{} runs\\n')\n"
SCHEME = "from testbed.schemes import Ecmp\nclass Theirs(Ecmp): pass\n"
TOPOLOGY = """
from mininet.topo import Topo
class Two(Topo):
    def build(self):
        switch = self.addSwitch("s1")
        for name in ("h1", "h2"):
            self.addLink(self.addHost(name), switch, bw=100)
"""
KEYS = 'scheme = "theirs.py"\ntopology = "net.toml"\ntraffic = "pair,size=9kB"\nbackend = "sim"\n'


def invoke(folder, *arguments):
    return subprocess.run(
        command(*arguments), cwd=folder, capture_output=True, text=True, timeout=300
    )


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "theirs.py").write_text(SPEAK.format("theirs.py") + SCHEME)
    (tmp_path / "net.py").write_text(SPEAK.format("net.py") + TOPOLOGY)
    (tmp_path / "net.toml").write_text('file = "net.py"')
    (tmp_path / "scenario.toml").write_text(KEYS)
    (tmp_path / "experiment.toml").write_text('scenario = "scenario.toml"\nseeds = 2')
    return tmp_path


@pytest.mark.parametrize(
    "arguments", [("run", "--scenario", "scenario.toml"), ("sweep", "experiment.toml", "--jobs=1")]
)
def test_each_python_file_is_named_once_before_it_runs(folder, arguments):
    done = invoke(folder, *arguments, "--out=out")
    assert done.returncode == 0, done.stderr
    lines = done.stderr.splitlines()
    for name in ("theirs.py", "net.py"):
        told = f"Running the Python file: {folder / name}"
        assert lines.count(told) == 1
        assert lines.index(told) < lines.index(f"{name} runs")


def test_a_command_is_shown_with_what_a_terminal_would_hide(folder):
    (folder / "c.toml").write_text('controller_command = "one\\r\\u001b[2Ktwo"\nbackend = "sim"')
    done = invoke(folder, "run", "--scenario", "c.toml")
    assert done.stderr.startswith("Running the controller command: one\\r\\x1b[2Ktwo\n")


def test_a_scheme_of_ones_own_replaces_the_files_command():
    scenario = {"controller_command": "false", "backend": "sim", "traffic": "pair,size=9kB"}
    assert testbed.run(Ecmp, scenario=scenario).summary["scheme"] == "ecmp"


def test_looking_at_results_runs_nothing(folder):
    stored = shutil.copytree(Path(__file__).parents[1] / "released" / "run-1", folder / "run")
    (folder / "trap.py").write_text(f"open({str(folder / 'sprung')!r}, 'w')")
    record = json.loads((stored / "run.json").read_text())
    trap = str(folder / "trap.py")
    record["scenario"] |= {"scheme": trap, "topology": {"file": trap}}
    record["scenario"]["controller_command"] = f"touch {folder / 'sprung'}"
    (stored / "run.json").write_text(json.dumps(record))
    for arguments in (["plot", "--format=png"], ["report"], ["export"]):
        assert invoke(folder, *arguments, "run").returncode == 0
    assert testbed.open_run(stored)._repr_html_()
    assert not (folder / "sprung").exists()
    invoke(folder, "run", "--scenario", "run", "--scheme", trap)
    assert (folder / "sprung").exists()
