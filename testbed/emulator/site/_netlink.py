"""Asks the kernel about queues directly, where `tc` is too slow or cannot say what we mean."""

import os
import socket
import struct
from collections.abc import Iterator

from testbed._errors import RunError

_MESSAGE = struct.Struct("IHHII")  # length, type, flags, sequence, port
_QDISC = struct.Struct("4xiIII")  # interface, handle, parent, info
_ATTRIBUTE = struct.Struct("HH")  # length, type
_DROPS_AND_BACKLOG = struct.Struct("12xI16xI")  # in struct tc_stats
_ERROR, _DONE, _NEW_QDISC, _GET_QDISC = 2, 3, 36, 38
_REQUEST, _ACKNOWLEDGE, _DUMP, _CREATE = 0x1, 0x4, 0x300, 0x400
_KIND, _OPTIONS, _STATS = 1, 2, 3
_RED_PARAMETERS, _RED_DECAY, _RED_FLAGS = 1, 2, 4
_RED_ECN, _RED_NODROP = 1, 8


def read_queues(handle: int) -> dict[int, tuple[int, int]]:
    """Drops and waiting bytes of this namespace's qdiscs `handle:`, by interface index."""
    queues = {}
    for body in _ask(_GET_QDISC, _DUMP, _QDISC.pack(0, 0, 0, 0)):
        interface, its_handle, _, _ = _QDISC.unpack_from(body)
        offset = _QDISC.size
        while its_handle == handle << 16 and offset < len(body):
            length, kind = _ATTRIBUTE.unpack_from(body, offset)
            if kind == _STATS:
                queues[interface] = _DROPS_AND_BACKLOG.unpack_from(body, offset + _ATTRIBUTE.size)
            offset += _aligned(length)
    return queues


def add_marking_queue(
    name: str, parent: tuple[int, int], handle: int, limit_bytes: int, mark_bytes: int
) -> None:
    """A tail-drop queue that marks a packet which finds more than `mark_bytes` waiting.

    It is RED with one threshold and no averaging. `tc` would average over two packets at least.
    """
    parameters = struct.pack("IIIBBBB", limit_bytes, *[mark_bytes + 1] * 2, 0, 0, 0, 0)
    options = (
        _attribute(_RED_PARAMETERS, parameters)
        + _attribute(_RED_DECAY, bytes([31] * 256))  # an idle link forgets its queue at once
        + _attribute(_RED_FLAGS, struct.pack("II", *[_RED_ECN | _RED_NODROP] * 2))
    )
    place = _QDISC.pack(socket.if_nametoindex(name), handle << 16, parent[0] << 16 | parent[1], 0)
    request = place + _attribute(_KIND, b"red\0") + _attribute(_OPTIONS, options)
    list(_ask(_NEW_QDISC, _CREATE | _ACKNOWLEDGE, request))


def _ask(kind: int, flags: int, body: bytes) -> Iterator[bytes]:
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.send(_MESSAGE.pack(_MESSAGE.size + len(body), kind, _REQUEST | flags, 1, 0) + body)
        while True:
            data, offset = kernel.recv(2**15), 0
            while offset < len(data):
                length, answer, *_ = _MESSAGE.unpack_from(data, offset)
                content = data[offset + _MESSAGE.size : offset + length]
                if answer in (_ERROR, _DONE):
                    if code := struct.unpack_from("i", content)[0]:
                        raise RunError(f"the kernel refused a queue: {os.strerror(-code)}")
                    return
                yield content
                offset += _aligned(length)


def _attribute(kind: int, value: bytes) -> bytes:
    length = _ATTRIBUTE.size + len(value)
    return (_ATTRIBUTE.pack(length, kind) + value).ljust(_aligned(length), b"\0")


def _aligned(length: int) -> int:
    return (length + 3) & ~3
