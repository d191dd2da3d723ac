"""Stock Mininet's half of `emulator.py`, which runs it under the system's Python."""

import json
import os
import re
import runpy
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

from mininet.link import TCLink
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

DAEMON = Path("/run/openvswitch/ovs-vswitchd.pid")
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def daemon_seconds():
    """Those in which the daemon ran, and all of them."""
    pid = DAEMON.read_text().strip()
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9, time.monotonic()


def received_bytes(hosts):
    rows = (Path(f"/proc/{host.pid}/net/dev").read_text().splitlines() for host in hosts)
    return sum(int(row.split()[1]) for lines in rows for row in lines if "-eth0:" in row)


def carries(hosts, total_mbps, seconds):
    for host in hosts:
        host.defaultIntf().config(bw=total_mbps / len(hosts), txo=False)
    peers = hosts[len(hosts) // 2 :] + hosts[: len(hosts) // 2]
    senders = [
        host.popen(["iperf", "-Z", "reno", "-t", "600", "-c", peer.IP()], **QUIET)
        for host, peer in zip(hosts, peers, strict=True)
    ]
    time.sleep(3)
    before = time.monotonic(), received_bytes(hosts), *daemon_seconds()
    time.sleep(seconds)
    elapsed = time.monotonic() - before[0]
    mbps = (received_bytes(hosts) - before[1]) * 8 / elapsed / 1e6
    used, offered = daemon_seconds()
    busy = (used - before[2]) / (offered - before[3])
    for sender in senders:
        sender.kill()
    print(f"{total_mbps} Mbit/s: {mbps:.1f} arrived, daemon {busy:.0%}", file=sys.stderr)
    return mbps >= 0.9 * total_mbps and busy <= 0.92


def main(seconds, *rates):
    setLogLevel("critical")  # it takes each of tc's warnings for an error
    began = time.monotonic()
    net = Mininet(
        runpy.run_path("topology.py")["Exported"](),
        switch=partial(OVSSwitch, datapath="user", batch=True),
        link=TCLink,
        controller=partial(RemoteController, ip="127.0.0.1", port=6653),
    )
    net.start()
    while "rules are in place" not in Path("controller.log").read_text():
        time.sleep(0.05)
    result = {"start_up_s": round(time.monotonic() - began, 1), "mbps": 0}
    memory = Path(f"/proc/{DAEMON.read_text().strip()}/status").read_text()
    result["daemon_mb"] = int(re.search(r"VmRSS:\s+(\d+)", memory)[1]) // 1024
    first, last = net.hosts[0], net.hosts[-1]
    first.cmd("ping -c 3 -i 0.5", last.IP())
    shown = first.cmd("ping -q -c 20 -i 0.2", last.IP())
    result["rtt_ms"] = float(re.findall(r"mdev = [\d.]+/([\d.]+)", shown)[-1])
    for host in net.hosts:
        host.popen(["iperf", "-s"], **QUIET)
    time.sleep(1 + len(net.hosts) / 50)
    for total in rates:
        if not carries(net.hosts, total, seconds):
            break
        result["mbps"] = total
    print(json.dumps(result), flush=True)
    os._exit(0)  # the namespaces go, and everything in them


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
