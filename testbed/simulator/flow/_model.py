"""The model's constants. docs/simulator.md says which were fitted, and on what."""

from testbed.traffic._trace import FRAME_BYTES, HEADER_BYTES

FRAME = float(FRAME_BYTES)
ACK = float(HEADER_BYTES)
SYN = ACK + 8  # with its options
CLIENT_CONTROL = SYN + 2 * ACK  # what opens and closes a connection: SYN, ACK and FIN
SERVER_CONTROL = SYN + ACK

BURST_WINDOWS = 3
"""A flow of up to this many initial windows, so two rounds of slow start, is sent as bursts."""

LAST_WINDOWS = 2
"""A flow in slow start with no more than this many windows left finishes in bursts."""

STANDING_SHARE = 0.85
"""How full long flows keep a buffer. Reno's sawtooth averages 0.75; the rest stands for losses."""

HOST_QUEUE = 4 * FRAME
"""What TCP small queues let one connection keep in its own host's queue."""

TOLERANCE = 0.005
"""A link's fair share is worked out again once its load is this far from its capacity."""
