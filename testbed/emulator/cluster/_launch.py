"""Starts workers for one run: over ssh, or here in network namespaces of their own."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import IPv4Network

from testbed._errors import InputError
from testbed.emulator.cluster._config import Login
from testbed.emulator.cluster._servers import CLOSE_S, CONNECT_S
from testbed.emulator.common import _linux as linux

MAX_LOCAL = 64

_WORKER = ("-P", "-m", "testbed.emulator.cluster._worker")
_UNDERLAY = IPv4Network("198.18.0.0/24")  # set aside for benchmarks, and here quite private
_UNDERLAY_MTU = 9000


class Launched:
    """A worker that lives for as long as we write to its standard input."""

    def __init__(self, argv: Sequence[str], name: str, address: str, share: float) -> None:
        self.name, self._settings = name, {"name": name, "address": address, "share": share}
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._read_bytes = 0
        reader, self._input = os.pipe()
        with os.fdopen(reader) as stdin:
            self.process = subprocess.Popen(
                argv,
                stdin=stdin,
                stdout=subprocess.DEVNULL,
                stderr=self._errors,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for us to handle
            )
        os.set_blocking(self._input, False)

    def invite(self, scheduler: str, key: str) -> None:
        """The key goes this way so that it is in no command line."""
        self.write(json.dumps(self._settings | {"scheduler": scheduler, "key": key}))

    def write(self, line: str = "") -> None:
        with suppress(OSError):  # `check` tells
            os.write(self._input, f"{line}\n".encode())

    def check(self) -> None:
        if (status := self.process.poll()) is not None:
            lines = self._new_lines()
            why = lines[-1] if lines else f"exit status {status}"
            raise InputError(f"worker {self.name} did not start: {why}")

    def pass_on_errors(self) -> None:
        """Such as what the user's own controller prints."""
        for line in self._new_lines():
            print(f"{self.name}: {line}", file=sys.stderr)

    def dismiss(self) -> None:
        os.close(self._input)

    def reap(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(CLOSE_S)
        self.process.kill()
        self.process.wait()
        self._errors.close()

    def _new_lines(self) -> list[str]:
        text = os.pread(self._errors.fileno(), 2**20, self._read_bytes)
        self._read_bytes += len(text)
        return text.decode(errors="replace").strip().splitlines()


def over_ssh(login: Login, address: str) -> Launched:
    if not linux.find_tool("ssh"):
        raise InputError("starting workers needs ssh: apt install openssh-client")
    command = [*(("sudo", "-n", "--") if login.sudo else ()), login.python, *_WORKER]
    argv = ["ssh", "-T", "-o", "BatchMode=yes", "-o", f"ConnectTimeout={CONNECT_S}"]
    argv += ["-F", str(login.ssh_config)] if login.ssh_config else []
    argv += ["-l", login.user] if login.user else []
    # The far side gives the command to a shell.
    return Launched(
        [*argv, "--", login.host, shlex.join(command)], login.name, address, login.share
    )


def enter_underlay() -> str:
    """Move this thread to a network of its own, for local workers. Gives our address there."""
    linux.enter_new_namespace()
    linux.disable_ipv6()
    linux.run_batch("ip", ["link add underlay type bridge", *_interface("underlay", 1)])
    return str(_UNDERLAY[1])


def in_namespace(name: str, number: int) -> Launched:
    """Call from the underlay."""
    with linux.excursion() as underlay:
        linux.enter_new_namespace()
        linux.disable_ipv6()
        cable = (
            f"link add eth0 type veth peer name port{number} mtu {_UNDERLAY_MTU}"
            f" netns /proc/{os.getpid()}/fd/{underlay}"
        )
        linux.run_batch("ip", [cable, *_interface("eth0", 2 + number)])
        with linux.excursion():
            linux.enter_namespace(underlay)
            linux.run_batch("ip", [f"link set port{number} master underlay up"])
        return Launched([sys.executable, *_WORKER], name, str(_UNDERLAY[2 + number]), 1.0)


def _interface(name: str, number: int) -> list[str]:
    return [
        "link set lo up",
        f"link set {name} address 02:00:00:00:00:{number:02x} mtu {_UNDERLAY_MTU} up",
        f"address add {_UNDERLAY[number]}/{_UNDERLAY.prefixlen} dev {name}",
    ]
