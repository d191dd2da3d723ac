"""A Mininet switch with Open vSwitch daemons of its own, in its own namespace.

A shared daemon polls every port of the network for every packet, and would need the machine's
own Open vSwitch service.
"""

import os
import shutil
import socket
import struct
import subprocess
import time
from pathlib import Path
from typing import Any

from mininet.node import Switch

from testbed._errors import RunError
from testbed.emulator import _linux as linux
from testbed.emulator._protocol import Datapath

RUN_FOLDER = Path("/run/testbed")  # on a tmpfs that only the sandbox sees
SFLOW_PORT = 6343

_SOL_PACKET, _PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 263, 6, 23
_START_TIMEOUT_S = 120


def create_database() -> None:
    """An empty one for every switch to copy."""
    RUN_FOLDER.mkdir()
    linux.run_tool("ovsdb-tool", "create", str(RUN_FOLDER / "empty.db"))


class PrivateSwitch(Switch):
    """Its bridge has the switch's name, and its port p is the interface `NAME-ethp`."""

    def __init__(self, name: str, **params: Any) -> None:
        super().__init__(name, **params | {"inNamespace": True})
        self.folder = RUN_FOLDER / name
        self._environment = {f"OVS_{use}DIR": str(self.folder) for use in ("RUN", "LOG", "DB")}
        self._daemons: list[subprocess.Popen[bytes]] = []
        self._packet_sockets: list[socket.socket] = []

    @property
    def daemon_pid(self) -> int:
        return self._daemons[-1].pid

    def launch(self, datapath: Datapath, sample_every: int | None) -> None:
        """Call from inside the switch's namespace, once its interfaces exist."""
        self.folder.mkdir()
        database = shutil.copy(RUN_FOLDER / "empty.db", self.folder / "conf.db")
        self._spawn("ovsdb-server", str(database), f"--remote=punix:{self.folder}/db.sock")
        self.connect("db.sock").close()
        settings = self._settings(datapath, sample_every)
        linux.run_tool("ovs-vsctl", "--no-wait", *settings, env=self._environment)
        self._spawn("ovs-vswitchd", "--pidfile")

    def connect(self, name: str) -> socket.socket:
        """A connection to one of the daemons' Unix sockets, as soon as it listens."""
        deadline = time.monotonic() + _START_TIMEOUT_S
        while True:
            connection = socket.socket(socket.AF_UNIX)
            if connection.connect_ex(str(self.folder / name)) == 0:
                return connection
            connection.close()
            if time.monotonic() > deadline or any(d.poll() is not None for d in self._daemons):
                raise self.failure("did not start")
            time.sleep(0.005)

    def failure(self, what: str) -> RunError:
        lines = (self.folder / "log").read_text(errors="replace").splitlines()
        return RunError(f"Open vSwitch on {self.name} {what}: {' '.join(lines[-3:]) or 'no log'}")

    def enlarge_buffers(self) -> None:
        """Call once the userspace datapath has sent a packet, and so has made its send socket.

        Packets that wait in any link's queue are charged to that one socket. At its default
        size, a full queue on one link would drop packets on all the others, uncounted.
        """
        self._packet_sockets = linux.borrow_packet_sockets(self.daemon_pid)
        if len(self._packet_sockets) != len(self._ports()) + 1:
            raise self.failure("lacks a packet socket for some port")
        for handle in self._packet_sockets:
            handle.setsockopt(socket.SOL_SOCKET, linux.SO_SNDBUFFORCE, 2**29)
            handle.setsockopt(socket.SOL_SOCKET, linux.SO_RCVBUFFORCE, 2**22)
            handle.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)

    def take_socket_drops(self) -> int:
        """Packets that arrived faster than the daemon read them, since the last call."""
        return sum(
            struct.unpack("II", handle.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1]
            for handle in self._packet_sockets
        )

    def take_lost_upcalls(self) -> int:
        """Packets that the kernel datapath could not hand to the daemon."""
        shown = linux.run_tool("ovs-appctl", "dpctl/show", env=self._environment)
        return sum(int(word[5:]) for word in shown.split() if word.startswith("lost:"))

    def export_environment(self) -> None:
        """So that `s0 ovs-ofctl dump-flows s0` at the Mininet prompt finds this daemon."""
        self.cmd("export", *(f"{name}={value}" for name, value in self._environment.items()))

    def dpctl(self, *args: str) -> str:
        return str(self.cmd("ovs-ofctl -O OpenFlow13", args[0], self.name, *args[1:]))

    def _ports(self) -> dict[int, str]:
        return {port: interface.name for port, interface in self.intfs.items() if port}

    def _spawn(self, *argv: str) -> None:
        with (self.folder / "log").open("ab") as log:
            self._daemons.append(
                subprocess.Popen(
                    [*argv, "-vsyslog:off", "-vconsole:warn"],
                    env=os.environ | self._environment,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            )

    def _settings(self, datapath: Datapath, sample_every: int | None) -> list[str]:
        commands = [
            "init",
            "set Open_vSwitch . other_config:n-handler-threads=1"
            " other_config:n-revalidator-threads=1 other_config:stats-update-interval=3600000",
            f"add-br {self.name}",
            f'--id=@c create Controller target="punix:{self.folder}/{self.name}.controller"'
            " type=primary inactivity_probe=0 controller_queue_size=512",
            f"set Bridge {self.name} controller=@c fail_mode=secure protocols=OpenFlow10,OpenFlow13"
            f" datapath_type={'system' if datapath == 'kernel' else 'netdev'}"
            f" other_config:datapath-id={self.dpid} other_config:disable-in-band=true",
        ]
        for port, interface in self._ports().items():
            commands.append(f"add-port {self.name} {interface}")
            commands.append(f"set Interface {interface} ofport_request={port}")
        if sample_every:
            commands.append(
                f'--id=@s create sFlow agent=lo target="127.0.0.1:{SFLOW_PORT}" header=64'
                f" sampling={sample_every} polling=0"
            )
            commands.append(f"set Bridge {self.name} sflow=@s")
        return [word for command in commands for word in ("--", *command.split())]
