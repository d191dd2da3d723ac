"""Builds the live Mininet network for a topology, inside the sandbox.

Mininet provides the nodes and the prompt. Interfaces are made and set up in batches, since
Mininet's own way is a shell command each, with its errors ignored.
"""

import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it uses distutils and invalid escapes
    from mininet.link import Intf, Link
    from mininet.net import VERSION, Mininet

from testbed.emulator.common import _linux as linux
from testbed.emulator.common._addresses import Addresses, host_mac
from testbed.emulator.common._protocol import Blueprint
from testbed.emulator.site._daemon import Daemon, UserDaemon, create_database
from testbed.emulator.site._hosts import configure_host, move_host, stack_drops
from testbed.emulator.site._shaping import Shape, apply_shapes, queue_drops
from testbed.emulator.site._switch import PrivateSwitch
from testbed.traffic._trace import FRAME_BYTES

T = TypeVar("T")

_HOST_QUEUE_BYTES = 2**30  # a host holds its senders back; it does not drop their packets


class _ExistingIntf(Intf):
    def config(self, **params: Any) -> dict[str, Any]:
        return {}


class _ExistingLink(Link):
    @classmethod
    def makeIntfPair(cls, *names: Any, **options: Any) -> None:
        pass


class Network:
    """Switch s is the Mininet node `s<s>` with datapath id s + 1, and host h is `h<h>`.

    Only the nodes that the plan gives this site are made. A cable to another site's node ends in
    the sandbox's own namespace, at the interface `loose_ends[cable]`.
    """

    def __init__(self, plan: Blueprint) -> None:
        self._plan = plan
        self._topology = topology = plan.topology
        self._addresses = Addresses(topology)
        Mininet.inited = True  # or it would raise limits for the whole machine
        self.mininet = Mininet(controller=None, build=False, link=_ExistingLink, intf=_ExistingIntf)
        own = UserDaemon if plan.datapath == "user" else Daemon
        self.switches: dict[int, PrivateSwitch] = {
            switch: self.mininet.addSwitch(
                f"s{switch}",
                PrivateSwitch,
                daemon=own(f"s{switch}"),
                dpid=f"{switch + 1:016x}",
            )
            for switch in topology.switches
            if plan.owns(switch)
        }
        first_host = topology.n_switches
        self.hosts: dict[int, Any] = {
            host: self.mininet.addHost(f"h{host}")
            for host in range(topology.n_hosts)
            if plan.owns(first_host + host)
        }
        self.loose_ends: dict[int, str] = {}
        self._nodes = self.switches | {first_host + h: node for h, node in self.hosts.items()}
        # For each node, the links that leave it and their interfaces, in the order of its ports
        self._interfaces: dict[int, dict[int, str]] = {node: {} for node in self._nodes}
        self._moves_made = dict.fromkeys(self.hosts, 0)
        self._unplugged: set[int] = set()

        self._on_each(self._nodes, lambda _: linux.disable_ipv6())
        self._lay_cables()
        create_database()
        self._on_each(self._nodes, self._start_node)

    def shape(self) -> None:
        """Call last, once each switch has sent a packet: Open vSwitch resets a new port's queue."""
        for switch in self.switches.values():
            switch.daemon.enlarge_buffers(len(switch.intfs))
        self._on_each(self._nodes, lambda node: apply_shapes(self._shapes(node)))

    def move(self, host: int) -> None:
        """Unplug the host's cable and plug in its next one."""
        cables = list(self._interfaces[self._topology.n_switches + host].items())
        (link, old), (_, new) = cables[self._moves_made[host] :][:2]
        self._moves_made[host] += 1
        self._unplugged |= {link, link ^ 1}
        with linux.inside(self.hosts[host].pid):
            move_host(self._plan, self._addresses, host, old, new)

    def link_counters(self) -> NDArray[np.int64]:
        """Links x (bytes, packets, drops outside the queue), read without waking any daemon."""
        counters = np.zeros((len(self._topology.capacity_bps), 3), np.int64)
        in_fabric = self._topology.links.in_fabric
        for switch, node in self.switches.items():
            rows = Path(f"/proc/{node.pid}/net/dev").read_text().replace(":", " ").splitlines()
            fields = {name: values for name, *values in map(str.split, rows[2:])}
            for link, name in self._interfaces[switch].items():
                row = fields[name]
                counters[link] = int(row[8]), int(row[9]), int(row[11])
                if not in_fabric[link]:
                    counters[link ^ 1, :2] = int(row[0]), int(row[1])
        counters[list(self._unplugged), 2] = 0
        return counters

    def queue_drops(self) -> NDArray[np.int64]:
        drops = np.zeros(len(self._topology.capacity_bps), np.int64)
        found = self._on_each(self._nodes, lambda node: queue_drops(self._shapes(node)))
        for node, by_name in zip(self._nodes, found, strict=True):
            drops[list(self._interfaces[node])] = list(by_name.values())
        return drops

    def stray_drops(self) -> dict[str, int]:
        return {
            "interfaces": int(self.link_counters()[:, 2].sum()),
            "switches": sum(switch.daemon.lost_packets() for switch in self.switches.values()),
            "hosts": sum(stack_drops(node.pid) for node in self.hosts.values()),
        }

    def versions(self) -> dict[str, str]:
        openvswitch = linux.run_tool("ovs-vswitchd", "--version").splitlines()[0].split()[-1]
        return {"mininet": VERSION, "openvswitch": openvswitch}

    def _on_each(self, nodes: Iterable[int], action: Callable[[int], T]) -> list[T]:
        """Call `action` inside each node's namespace."""

        def visit(node: int) -> T:
            with linux.inside(self._nodes[node].pid):
                return action(node)

        with ThreadPoolExecutor(2 * len(os.sched_getaffinity(0))) as pool:
            return list(pool.map(visit, nodes))

    def _lay_cables(self) -> None:
        lines = []
        for cable, (a, b, _) in enumerate(self._topology.cables):
            links = {n: 2 * cable + end for end, n in enumerate((a, b)) if n in self._nodes}
            if not links:
                continue
            ends = []
            for node, name in zip(links, self._plug([self._nodes[n] for n in links]), strict=True):
                self._interfaces[node][links[node]] = name
                ends.append(f"name {name} netns {self._nodes[node].pid}")
            if len(ends) == 1:
                self.loose_ends[cable] = f"cut{cable}"
                ends.append(f"name {self.loose_ends[cable]}")
            lines.append(f"link add {ends[0]} type veth peer {ends[1]}")
        linux.run_batch("ip", lines)

    def _plug(self, nodes: list[Any]) -> list[str]:
        """Tell Mininet of a cable's next port at each of its ends. Gives the interfaces' names."""
        if len(nodes) == 2:
            link = self.mininet.addLink(*nodes)
            return [link.intf1.name, link.intf2.name]
        port = nodes[0].newPort()
        name = f"{nodes[0].name}-eth{port}"
        _ExistingIntf(name, nodes[0], port, moveIntfFn=lambda *_: None)
        return [name]

    def _start_node(self, node: int) -> None:
        names = list(self._interfaces[node].values())
        if node in self.switches:
            linux.run_batch("ip", (f"link set {name} up" for name in ("lo", *names)))
            switch = self.switches[node]
            switch.daemon.launch(switch.settings(self.sample_every(node)))
        else:
            host = node - self._topology.n_switches
            configure_host(self._plan, self._addresses, host, names)
            interface = self.hosts[host].defaultIntf()
            interface.ip, interface.mac = self._addresses.ips[host], host_mac(host)

    def sample_every(self, switch: int) -> int | None:
        """The switch's sFlow rate, if it samples."""
        detector = self._plan.detector
        samples = detector and detector.kind == "sampling" and switch in self._topology.tors
        return detector.sample_every if detector and samples else None

    def _shapes(self, node: int) -> dict[str, Shape]:
        links, dilation = self._topology.links, self._plan.dilation
        return {
            name: Shape(
                float(links.rate_bps[link]) / dilation,
                float(links.delay_s[link]) * dilation,
                int(links.buffer_packets[link]) * FRAME_BYTES
                if node in self.switches
                else _HOST_QUEUE_BYTES,
            )
            for link, name in self._interfaces[node].items()
        }
