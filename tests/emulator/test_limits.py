"""A stock machine's limits are worked within, or the run is refused with the setting to change."""

import json
import os
import resource
import subprocess
from pathlib import Path

import pytest

import testbed
from testbed.emulator.common import _quotas as quotas
from testbed.emulator.plan import _machine as machine
from testbed.emulator.plan._admission import Request, admit
from tests.emulator.harness import TESTBED, emulate, warnings_if_altered

emulator = pytest.mark.emulator
SMALL = Request(2, 2, 100, 0, "reno", "user", None)


def run_with_descriptors(limit, *flags):
    argv = ["prlimit", f"--nofile={limit}", *TESTBED, "run", "--backend=emu", "--json", *flags]
    return subprocess.run(argv, capture_output=True, text=True, timeout=300)


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Lays out control groups: our membership, and each file's text."""

    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
        monkeypatch.setattr(quotas, "GROUPS", tmp_path)
        monkeypatch.setattr(quotas, "MEMBERSHIP", tmp_path / "membership")

    return lay_out


@emulator
@pytest.mark.slow
def test_k8_runs_within_1024_descriptors(tmp_path):
    flags = "--scheme=ecmp", "--topology=k8", "--traffic=pair,size=10kB", f"--out={tmp_path}/run"
    done = run_with_descriptors(1024, *flags)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["completed"] == 1


@emulator
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--topology=star,hosts=600", "--traffic=pair,size=1kB"], "a network of this size"),
        (["--topology=star,hosts=25", "--traffic=all-to-all,size=1kB"], "600 flows at once"),
    ],
)
def test_what_needs_more_descriptors_is_refused_with_the_command_to_raise_them(flags, cause):
    done = run_with_descriptors(1024, "--scheme=ecmp", *flags)
    assert done.returncode == 2
    assert cause in done.stderr and "--nofile=2048" in done.stderr


@emulator
def test_a_huge_descriptor_limit_does_not_reach_the_nodes():
    """Mininet closes every possible descriptor for each node: minutes of work at 2**30."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    argv = ["prlimit", f"--nofile={hard}", *TESTBED, "shell", "--topology=star,hosts=2"]
    done = subprocess.run(
        [*argv, "--scheme=ecmp"],
        input="h0 echo limit $(ulimit -n)\n",
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert int(done.stderr.split("limit ")[1].split()[0]) < 200 + 4 * os.cpu_count()


@emulator
def test_hosts_that_would_overflow_the_arp_table_are_refused(monkeypatch):
    free, size = machine.free_neighbours()
    assert 0 < free <= size
    monkeypatch.setattr(machine, "free_neighbours", lambda: (1020, 1024))
    flows = [(a, b, 0, 1) for a in range(33) for b in range(a)]
    with pytest.raises(testbed.InputError, match=r"1,056 addresses .*gc_thresh3=3136"):
        emulate("hybridte", "star,hosts=33", flows, set={"addressing": "label"})


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/pod/app",
            {
                "pod/cpu.max": "50000 100000",
                "pod/app/cpu.max": "max 100000",
                "pod/cpu.stat": "nr_periods 9\nnr_throttled 7",
            },
        ),
        (
            "4:cpu,cpuacct:/docker/hidden",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/cpu.stat": "nr_throttled 7",
            },
        ),
    ],
)
def test_a_cpu_quota_counts_as_so_many_cores(container, membership, files):
    container(membership, files)
    assert (quotas.usable_cores(), quotas.times_throttled()) == (0.5, 7)


def test_without_a_quota_every_core_counts(container):
    container("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"})
    assert quotas.usable_cores() == len(os.sched_getaffinity(0))


@emulator
@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (
            {
                "memory.max": "100000000",
                "memory.current": "90000000",
                "memory.stat": "inactive_file 5000000",
            },
            "44 MB of memory, and 15 MB is free",
        ),
        ({"pids.max": "100", "pids.current": "60"}, "only 40 more may start: .* --pids-limit"),
    ],
)
def test_a_containers_memory_and_task_limits_are_respected(container, files, cause):
    container("0::/", files)
    with pytest.raises(testbed.InputError, match=cause):
        admit(SMALL)


@emulator
@pytest.mark.kernel
@pytest.mark.slow
@pytest.mark.skipif("TESTBED_TEST_SLOWDOWN" not in os.environ, reason="it changes the machine")
def test_the_kernels_own_cpu_quota_is_read_and_its_stops_are_counted():
    groups = Path("/sys/fs/cgroup")
    (groups / "cgroup.subtree_control").write_text("+cpu")
    (group := groups / "limited").mkdir()
    (group / "cpu.max").write_text("20000 100000")
    (group / "cgroup.procs").write_text("0")
    try:
        sum(range(10**6))
        assert quotas.usable_cores() == 0.2
        assert quotas.times_throttled() > 0
    finally:
        (groups / "cgroup.procs").write_text("0")


@emulator
def test_a_run_that_a_cpu_quota_stops_is_not_faithful(tmp_path):
    stopping = {"common/_quotas.py": "import time; times_throttled = time.monotonic_ns"}
    assert "the CPU was saturated 100% of the time" in warnings_if_altered(tmp_path, stopping)
