"""What this machine offers the emulator, and what it lacks."""

import importlib.util
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

from testbed._errors import InputError
from testbed.emulator.common._protocol import Datapath
from testbed.text._units import format_size

_PACKAGES = {
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "mnexec": "mininet",
    "ip": "iproute2",
    "tc": "iproute2",
    "unshare": "util-linux",
}
_VETH = "link add name left type veth peer name right"
_SWITCH_BYTES, _HOST_BYTES = 20e6, 2e6


class Finding(NamedTuple):
    subject: str
    present: bool
    advice: str  # if it is not


class Request(NamedTuple):
    """What one emulation asks of one machine."""

    switches: int
    hosts: int
    delays: bool
    congestion_control: str
    datapath: str
    program: str | None  # the user's own controller


def admit(request: Request) -> Datapath:
    """The datapath to use. Raises `InputError`, with the reason, if this machine will not do."""
    if lacking := shortfall():
        raise InputError(lacking)
    datapath = choose_datapath(request.datapath)
    needed = request.switches * _SWITCH_BYTES + request.hosts * _HOST_BYTES
    if needed > (free := available_memory_bytes()):
        raise InputError(
            f"emulating {request.switches:,} switches and {request.hosts:,} hosts needs "
            f"about {format_size(needed)} of memory, and {format_size(free)} is free"
        )
    if request.delays and not has_netem():
        raise InputError(
            "link delay needs netem, which this kernel lacks: modprobe sch_netem, "
            "or add delay=0 to the topology"
        )
    if not has_congestion_control(name := request.congestion_control):
        raise InputError(f"this kernel has no congestion control {name!r}: modprobe tcp_{name}")
    if request.program is not None and not shutil.which(request.program):
        raise InputError(f"--controller-command: no program {request.program!r} was found")
    return datapath


def requirements() -> list[Finding]:
    """What every emulation needs. Later ones are tried only when the earlier ones hold."""
    if sys.platform != "linux":
        return [Finding("Linux", False, "emulate on a Linux machine")]
    from testbed.emulator.common._linux import find_tool

    findings = [Finding("root", os.geteuid() == 0, "run with sudo")]
    for package in dict.fromkeys(_PACKAGES.values()):
        tools = [tool for tool, home in _PACKAGES.items() if home == package]
        subject = f"{'Open vSwitch' if 'vswitch' in package else package} ({', '.join(tools)})"
        findings.append(Finding(subject, all(map(find_tool, tools)), f"apt install {package}"))
    for module, package in (("mininet", "mininet==2.3.0.dev6"), ("os_ken", "os-ken")):
        found = importlib.util.find_spec(module) is not None
        findings.append(Finding(f"the Python package {module}", found, f"pip install {package}"))
    if all(finding.present for finding in findings):
        findings += [
            Finding("namespaces and veth", _works("ip", _VETH), "give a container --privileged"),
            Finding("HTB", _works("tc", "qdisc add dev lo root htb"), "modprobe sch_htb"),
        ]
    return findings


def options() -> list[Finding]:
    """What some emulations need, or gain from."""
    return [
        Finding("kernel datapath", has_kernel_datapath(), "the slower userspace one is used"),
        Finding("netem", has_netem(), "links cannot have a delay"),
    ]


def shortfall() -> str | None:
    """Why this machine cannot emulate, if it cannot."""
    lacking = [f"{f.subject}: {f.advice}" for f in requirements() if not f.present]
    return f"the emulator needs {'; '.join(lacking)}" if lacking else None


def has_netem() -> bool:
    return _works("tc", "qdisc add dev lo root netem delay 1ms")


def has_congestion_control(name: str) -> bool:
    return name in Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split()


def choose_datapath(asked: str) -> Datapath:
    if asked != "user" and has_kernel_datapath():
        return "kernel"
    if asked == "kernel":
        raise InputError("this kernel has no openvswitch module; use --datapath user")
    if not Path("/dev/net/tun").exists():
        raise InputError("the userspace datapath needs /dev/net/tun: modprobe tun")
    return "user"


@cache
def has_kernel_datapath() -> bool:
    # Asking for the netlink family makes the kernel load the module, if it has one.
    return _succeeds("ovs-dpctl", "add-dp", "probe")


def available_memory_bytes() -> int:
    rows = dict(line.split(":") for line in Path("/proc/meminfo").read_text().splitlines())
    return int(rows["MemAvailable"].split()[0]) * 1024


@cache
def _works(tool: str, command: str) -> bool:
    return _succeeds(tool, *command.split())


def _succeeds(*argv: str) -> bool:
    """Try a command in namespaces that vanish with it."""
    from testbed.emulator._sandbox import UNSHARE
    from testbed.emulator.common._linux import search_path

    environment = os.environ | {"PATH": search_path()}
    done = subprocess.run([*UNSHARE, *argv], capture_output=True, env=environment, timeout=60)
    return done.returncode == 0
