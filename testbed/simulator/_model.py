"""The model's constants. docs/simulator.md says which were fitted, and on what."""

from testbed.traffic._trace import FRAME_BYTES, HEADER_BYTES

FRAME = float(FRAME_BYTES)
ACK = float(HEADER_BYTES)
SYN = ACK + 8  # with its options

BURST_WINDOWS = 3
"""A flow of up to this many initial windows, so two rounds of slow start, is sent as bursts."""

STANDING_SHARE = 0.75
"""The mean of Reno's sawtooth, between half a buffer and a full one."""

HOST_QUEUE = 2 * FRAME
"""What TCP small queues let one connection keep in its own host's queue."""

TOLERANCE = 0.005
"""A link's fair share is worked out again once its load is this far from its capacity."""
