"""One Open vSwitch of our own: a database server and a switch daemon, in a folder."""

import os
import shutil
import socket
import struct
import subprocess
import time
from collections.abc import Iterable
from pathlib import Path

from testbed._errors import RunError
from testbed.emulator.common import _linux as linux

RUN_FOLDER = Path("/run/testbed")  # on a tmpfs that only the sandbox sees

_SOL_PACKET, _PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 263, 6, 23
_START_TIMEOUT_S = 120


def create_database() -> None:
    """An empty one for every daemon to copy."""
    RUN_FOLDER.mkdir()
    linux.run_tool("ovsdb-tool", "create", str(RUN_FOLDER / "empty.db"))


class Daemon:
    """On the kernel's datapath."""

    datapath_type = "system"

    def __init__(self, name: str) -> None:
        self._name = name
        self.folder = RUN_FOLDER / name
        self.environment = {f"OVS_{use}DIR": str(self.folder) for use in ("RUN", "LOG", "DB")}
        self._processes: list[subprocess.Popen[bytes]] = []

    @property
    def pid(self) -> int:
        return self._processes[-1].pid

    def launch(self, settings: Iterable[str]) -> None:
        """Start in this thread's namespace. `settings` are commands of `ovs-vsctl`."""
        self.folder.mkdir()
        database = shutil.copy(RUN_FOLDER / "empty.db", self.folder / "conf.db")
        self._spawn("ovsdb-server", str(database), f"--remote=punix:{self.folder}/db.sock")
        self.connect("db.sock").close()
        frugal = (
            "set Open_vSwitch . other_config:n-handler-threads=1"
            " other_config:n-revalidator-threads=1 other_config:stats-update-interval=3600000"
        )
        words = [word for line in ("init", frugal, *settings) for word in ("--", *line.split())]
        linux.run_tool("ovs-vsctl", "--no-wait", *words, env=self.environment)
        self._spawn("ovs-vswitchd", "--pidfile")

    def connect(self, name: str) -> socket.socket:
        """A connection to one of its Unix sockets, as soon as that listens."""
        deadline = time.monotonic() + _START_TIMEOUT_S
        while True:
            connection = socket.socket(socket.AF_UNIX)
            if connection.connect_ex(str(self.folder / name)) == 0:
                return connection
            connection.close()
            if time.monotonic() > deadline or any(p.poll() is not None for p in self._processes):
                raise self.failure("did not start")
            time.sleep(0.005)

    def failure(self, what: str) -> RunError:
        lines = (self.folder / "log").read_text(errors="replace").splitlines()
        return RunError(f"Open vSwitch on {self._name} {what}: {' '.join(lines[-3:]) or 'no log'}")

    def enlarge_buffers(self, ports: int) -> None:
        """Call once the switch has sent a packet. The kernel's datapath has none to enlarge."""

    def lost_packets(self) -> int:
        """Those that arrived faster than the daemon took them. Call once."""
        shown = linux.run_tool("ovs-appctl", "dpctl/show", env=self.environment)
        return sum(int(word[5:]) for word in shown.split() if word.startswith("lost:"))

    def _spawn(self, *argv: str) -> None:
        with (self.folder / "log").open("ab") as log:
            self._processes.append(
                subprocess.Popen(
                    [*argv, "-vsyslog:off", "-vconsole:warn"],
                    env=os.environ | self.environment,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            )


class UserDaemon(Daemon):
    """It reads a packet socket for each port, and sends through one more, made on first use."""

    datapath_type = "netdev"

    def enlarge_buffers(self, ports: int) -> None:
        """Packets that wait in any link's queue are charged to that one send socket.

        At its default size, a full queue on one link would drop packets on the others, uncounted.
        """
        self._sockets = linux.borrow_sockets(self.pid, socket.AF_PACKET)
        if len(self._sockets) != ports + 1:
            raise self.failure("lacks a packet socket for some port")
        for handle in self._sockets:
            handle.setsockopt(socket.SOL_SOCKET, linux.SO_SNDBUFFORCE, 2**29)
            handle.setsockopt(socket.SOL_SOCKET, linux.SO_RCVBUFFORCE, 2**22)
            handle.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)

    def lost_packets(self) -> int:
        return sum(
            struct.unpack("II", handle.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1]
            for handle in self._sockets
        )
