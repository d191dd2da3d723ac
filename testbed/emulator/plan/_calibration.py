"""Measures what this machine spends on one packet at one switch, with a short emulation."""

import math
from functools import cache

from testbed.control import Commands, Install, Output, Rule, Scheme, Start, ToHost
from testbed.control._job import Controller, Job, Tcp
from testbed.emulator._coordinator import Coordinator
from testbed.emulator.common._protocol import Blueprint, Datapath
from testbed.topology._builders import Clos
from testbed.traffic._trace import Trace

_LENGTH_S = 1.5
# Slow enough that a daemon wakes for each packet, as in a faithful run. Batches would be cheaper.
_RATE_BPS = {"user": 4e6, "kernel": 100e6}


class _OnlyPath(Scheme):
    def on_start(self, event: Start) -> Commands:
        net = self.topology
        for host in range(net.n_hosts):
            for switch in net.switches:
                hops = net.next_hops(switch, net.tor_of(host))
                port = net.port(switch, hops[0]) if hops else net.host_port(host)
                yield Install(switch, Rule(ToHost(host), Output(port)))


@cache
def visit_cost_s(datapath: Datapath) -> float:
    """Core-seconds, the hosts' share included."""
    topology = Clos(pods=2, racks=1, hosts=2, switches=1, cores=1, rate=_RATE_BPS[datapath]).build()
    trace = Trace.of([0], [2], [0], [0], [_LENGTH_S])
    job = Job(
        topology, trace, _OnlyPath, Scheme.Params(), None, 0, 10.0, math.inf, Tcp(), Controller()
    )
    with Coordinator(job, Blueprint.of(job, 1.0, datapath, "gateway"), 30) as coordinator:
        readings = coordinator.replay(lambda *_: None).readings
    visits = readings.link_packets[topology.links.target < topology.n_switches].sum()
    cpu = readings.cpu
    # The kernel's datapath runs on nobody's account, so there we take the machine's word.
    spent_s = cpu.used_s if datapath == "kernel" else sum(cpu.by_role_s.values())
    return spent_s / max(int(visits), 1)
