"""Turns a veth into a link: a rate, a tail-drop queue and a delay.

HTB sends a packet when the link is free and then waits out that packet's time, which is how a
cut-through port behaves. A token bucket would let a whole burst through an idle link.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from testbed._errors import RunError
from testbed.emulator.common._linux import run_batch, run_tool

# The credit that a link may save up, so that a late timer costs it no capacity.
_SLACK_S = 0.0004


class Shape(NamedTuple):
    """In wall time."""

    rate_bps: float
    delay_s: float
    buffer_bytes: int


def apply_shapes(shapes: Mapping[str, Shape]) -> None:
    """Shape interfaces of the current namespace, and read the result back."""
    run_batch("tc", (line for name, shape in shapes.items() for line in _commands(name, shape)))
    queue_drops(shapes)


def queue_drops(shapes: Mapping[str, Shape]) -> dict[str, int]:
    """Each queue's drops. Fails if a shape is not as it was set: Open vSwitch may reset them."""
    qdiscs = json.loads(run_tool("tc", "-json", "-statistics", "qdisc", "show"))
    queues = {qdisc["dev"]: qdisc for qdisc in qdiscs if qdisc["kind"] == "bfifo"}
    shown = "".join(f"class show dev {name} classid 2:1\n" for name in shapes)
    rates = re.findall(r" rate (\d+)(\w?)bit", run_tool("tc", "-batch", "-", stdin=shown))
    if len(rates) != len(shapes) or shapes.keys() - queues.keys():
        raise RunError(f"a link among {', '.join(shapes)} has lost its shaping")
    for (name, shape), (digits, prefix) in zip(shapes.items(), rates, strict=True):
        unit = 1000 ** " KMGT".index(prefix or " ")  # tc cuts off what is below its unit
        rate_holds = -8 <= shape.rate_bps - int(digits) * unit <= unit + 8
        if not rate_holds or queues[name]["options"]["limit"] != shape.buffer_bytes:
            raise RunError(f"link {name} is not shaped as {shape}")
    return {name: queues[name]["drops"] for name in shapes}


def _commands(name: str, shape: Shape) -> Iterator[str]:
    parent = "root"
    if shape.delay_s:
        # In front of the queue, so that packets in flight do not take up its room.
        delay = f"delay {shape.delay_s * 1e6:.0f}us limit 1000000"
        yield f"qdisc replace dev {name} root handle 1: netem {delay}"
        parent = "parent 1:1"
    burst = max(1, round(shape.rate_bps / 8 * _SLACK_S))
    rate = f"rate {shape.rate_bps:.0f}bit burst {burst} cburst {burst} quantum 1514"
    yield f"qdisc replace dev {name} {parent} handle 2: htb default 1"
    yield f"class add dev {name} parent 2: classid 2:1 htb {rate}"
    yield f"qdisc add dev {name} parent 2:1 handle 3: bfifo limit {shape.buffer_bytes}"
