"""A run leaves nothing behind, however it ends, and minds its own business."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.emulator.harness import SLOWDOWN, TESTBED, write_trace

pytestmark = pytest.mark.emulator

FAILING = """
from testbed.control import Scheme, Timer

class Failing(Scheme):
    def on_start(self, event):
        yield Timer(1.0)

    def on_timer(self, event):
        raise ZeroDivisionError("on purpose")
"""


def start(folder, size, *flags, start_s=0):
    folder.mkdir(exist_ok=True)
    trace = write_trace(folder, [(0, 1, start_s, size)])
    argv = [*TESTBED, "run", "--backend=emu", f"--dilation={SLOWDOWN}", "--scheme=ecmp", "--json"]
    argv += ["--topology=star,hosts=2,rate=2Mbps", f"--traffic={trace}", "--set=deadline=60s"]
    return subprocess.Popen(
        [*argv, f"--out={folder / 'run'}", *flags],
        env=os.environ | {"RUN_UNDER_TEST": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def processes_of(folder):
    """The names of the processes that inherited the run's mark."""
    names = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if f"RUN_UNDER_TEST={folder}\0".encode() in (process / "environ").read_bytes():
                names.append((process / "comm").read_text().strip())
        except OSError:
            continue
    return names


def wait_until(condition):
    deadline = time.monotonic() + 30 * SLOWDOWN
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def machine_state():
    interfaces = sorted(path.name for path in Path("/sys/class/net").iterdir())
    return interfaces, Path("/proc/mounts").read_text(), sorted(Path("/run").glob("netns/*"))


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_nothing_is_left_after_a_signal(tmp_path, ending, status):
    before = machine_state()
    run = start(tmp_path, 10**7)
    wait_until(lambda: "ovs-vswitchd" in processes_of(tmp_path))
    time.sleep(0.7)
    run.send_signal(ending)
    _, errors = run.communicate(timeout=60)
    assert run.returncode == status
    assert "Traceback" not in errors
    # A namespace lives only while a process or a mount holds it.
    wait_until(lambda: not processes_of(tmp_path))
    assert machine_state() == before
    assert [path.name for path in tmp_path.iterdir()] == ["trace.csv"]


def test_a_schemes_exception_fails_the_run_and_leaves_nothing(tmp_path):
    (tmp_path / "failing.py").write_text(FAILING)
    run = start(tmp_path, 1000, f"--scheme={tmp_path / 'failing.py'}", start_s=5)
    _, errors = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "Failing.on_timer raised ZeroDivisionError: on purpose" in errors
    assert "Traceback" not in errors
    assert not processes_of(tmp_path)
    assert not (tmp_path / "run").exists()


def test_two_runs_at_once_keep_to_themselves(tmp_path):
    """They use the same addresses, ports and names."""
    sizes = (300_000, 400_000)
    runs = [start(tmp_path / str(size), size) for size in sizes]
    for size, run in zip(sizes, runs, strict=True):
        summary = json.loads(run.communicate(timeout=120)[0])
        assert (summary["completed"], summary["delivered_bytes"]) == (1, size)


def test_the_shell_pings_every_host_and_has_no_route_out():
    commands = "pingall\nh0 ping -c 1 h3\nsh ip route show table main | wc -l\n"
    commands += "h0 ip route\ndpctl dump-flows table=1\n"
    argv = [*TESTBED, "shell", "--scheme=ecmp", "--topology=clos,pods=1,racks=2,hosts=2"]
    done = subprocess.run(argv, input=commands, capture_output=True, text=True, timeout=120)
    shown = done.stdout + done.stderr
    assert done.returncode == 0, shown
    assert "0% dropped (12/12 received)" in shown
    assert "from 10.0.1.2" in shown
    assert done.stdout.split() == ["0"]
    assert "10.0.0.0/8 via" in shown and "default" not in shown
    assert "nw_dst=10.0.1.0/24" in shown
