"""The AF_XDP datapath: one daemon for all switches, with a thread that polls every port.

AF_XDP ports bypass qdiscs. So each switch keeps its namespace and its shaped interfaces, and a
Linux bridge joins each of those to a veth that leads to the daemon.
"""

import os
import re
import struct
import time
from collections.abc import Iterable, Sequence

from testbed.emulator import _linux as linux
from testbed.emulator._cpu import Polling
from testbed.emulator._daemon import Daemon

_AF_XDP, _SOL_XDP, _XDP_STATISTICS = 44, 283, 7
_NO_FILTERS = {f"bridge/bridge-nf-call-{kind}tables": 0 for kind in ("ip", "ip6", "arp")}


def lead_out(interfaces: Sequence[str]) -> None:
    """Call from inside a switch's namespace. Each interface gets a namesake in the sandbox's."""
    linux.set_sysctls(_NO_FILTERS, optional=True)
    lines = []
    for number, name in enumerate(interfaces):
        # Without ageing a bridge learns nothing, and passes all to its other port.
        lines.append(f"link add name join{number} up type bridge ageing_time 0 mcast_snooping 0")
        lines.append(f"link add name lead{number} type veth peer name {name} netns 1")
        lines += [f"link set {end} master join{number} up" for end in (f"lead{number}", name)]
    linux.run_batch("ip", lines)


class PollingDaemon(Daemon):
    datapath_type = "netdev"
    port_type = "afxdp"

    def launch_for(self, interfaces: Iterable[str], settings: Iterable[str]) -> None:
        linux.run_batch("ip", (f"link set {name} up" for name in interfaces))
        linux.run_tool("mount", "-t", "bpf", "bpf", "/sys/fs/bpf")  # what it pins stays ours
        core = max(os.sched_getaffinity(0))
        self.launch([f"set Open_vSwitch . other_config:pmd-cpu-mask={1 << core:x}", *settings])
        self._read_at = time.monotonic()

    def enlarge_buffers(self, ports: int) -> None:
        self._sockets = self._borrow_sockets(_AF_XDP, ports)

    def lost_packets(self) -> int:
        # The first counter of the old, short layout includes the overflows of the ring.
        received = (handle.getsockopt(_SOL_XDP, _XDP_STATISTICS, 24) for handle in self._sockets)
        unsent = int(self._ask("coverage/read-counter", "afxdp_tx_full"))
        return unsent + sum(struct.unpack("QQQ", counters)[0] for counters in received)

    def take_polling(self) -> Polling:
        """Since the last call. The thread always fills a core, so only it knows how busy it is."""
        shown = self._ask("dpif-netdev/pmd-perf-show")
        self._ask("dpif-netdev/pmd-stats-clear")
        began, self._read_at = self._read_at, time.monotonic()
        found = re.search(r"busy iterations: +(\d+) +\( *([\d.]+) %", shown)
        if not found:
            raise self.failure("does not say how busy its polling thread is")
        busy_s = float(found[2]) / 100 * (self._read_at - began)
        return Polling(busy_s, self._read_at - began - busy_s, int(found[1]))
