"""Cuts a byte stream into OpenFlow messages, of any version."""

import struct

HEADER = struct.Struct("!BBHI")  # version, type, length, transaction id
HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, PACKET_IN, PORT_STATUS = 0, 1, 2, 3, 10, 12
OPENFLOW_13 = 4
GREETING = HEADER.pack(OPENFLOW_13, HELLO, HEADER.size, 0)


class Framer:
    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        """The messages that `data` completes."""
        self._buffer += data
        messages = []
        while len(self._buffer) >= HEADER.size:
            length = max(HEADER.unpack_from(self._buffer)[2], HEADER.size)
            if len(self._buffer) < length:
                break
            messages.append(bytes(self._buffer[:length]))
            del self._buffer[:length]
        return messages


def echo_reply(request: bytes) -> bytes:
    return request[:1] + bytes([ECHO_REPLY]) + request[2:]
