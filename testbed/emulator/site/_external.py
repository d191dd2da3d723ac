"""Runs the user's own controller inside the sandbox, and wires the switches to it."""

import json
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

from testbed._caller import as_caller
from testbed._errors import RunError
from testbed.emulator.common._description import describe_network
from testbed.emulator.common._openflow_stream import HELLO, Framer
from testbed.emulator.site._daemon import RUN_FOLDER
from testbed.topology._model import Topology

PORT = 6653  # on the sandbox's own loopback, where nothing else listens

_LISTEN_TIMEOUT_S = 60
_QUIET_S = 2.0


class ExternalController:
    """`from_switches` counts the messages that it was sent, by OpenFlow type."""

    def __init__(self, argv: Sequence[str], topology: Topology) -> None:
        described = RUN_FOLDER / "topology.json"
        described.write_text(json.dumps(describe_network(topology)))
        described.chmod(0o644)
        values = {"port": str(PORT), "topology": str(described)}
        for name, value in values.items():
            argv = [word.replace(f"{{{name}}}", value) for word in argv]
        identity = as_caller(**{f"TESTBED_{name.upper()}": value for name, value in values.items()})
        try:
            self._process = subprocess.Popen(
                argv, stdin=subprocess.DEVNULL, stdout=sys.stderr, **identity
            )
        except OSError as error:
            who = " as the user who called sudo" * ("user" in identity)
            raise RunError(f"cannot run {argv[0]}{who}: {error.strerror}") from None
        self._counts: list[Counter[int]] = []

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def from_switches(self) -> Counter[int]:
        return sum((counts.copy() for counts in self._counts), Counter())

    def check(self) -> None:
        if (status := self._process.poll()) is not None:
            raise RunError(f"the controller command exited with status {status}")

    def attach(self, switches: Iterable[socket.socket], installs: Callable[[], int]) -> None:
        """Returns when the controller has gone `_QUIET_S` without installing a rule."""
        for switch in switches:
            controller = self._connect()
            self._counts.append(Counter())
            # The switch has been greeted already, and takes a second hello for an error.
            up = partial(_relay, switch, controller, self._counts[-1])
            down = partial(_relay, controller, switch, Counter(), withheld=HELLO)
            for relay in (up, down):
                threading.Thread(target=relay, daemon=True).start()
        seen, deadline = -1, time.monotonic() + _LISTEN_TIMEOUT_S
        while seen != (seen := installs()) and time.monotonic() < deadline:
            time.sleep(_QUIET_S)
            self.check()

    def _connect(self) -> socket.socket:
        deadline = time.monotonic() + _LISTEN_TIMEOUT_S
        while time.monotonic() < deadline:
            self.check()
            with suppress(ConnectionRefusedError):
                connection = socket.create_connection(("127.0.0.1", PORT))
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return connection
            time.sleep(0.05)
        raise RunError(
            f"the controller command did not listen on port {PORT} within {_LISTEN_TIMEOUT_S} s"
        )


def _relay(
    source: socket.socket, sink: socket.socket, counts: Counter[int], withheld: int = -1
) -> None:
    framer = Framer()
    with suppress(OSError):
        while data := source.recv(2**16):
            messages = [message for message in framer.feed(data) if message[1] != withheld]
            sink.sendall(b"".join(messages))
            counts.update(message[1] for message in messages)
