"""Queues. A link has two: a backlog of bursts, and the windows of the long flows that it holds.

The backlog drains in the capacity that the sharing connections leave. When there is none, they
pause for it, which is how mice and acknowledgements slow elephants without a change of shares.
"""

from math import inf

from testbed.simulator._model import FRAME, HOST_QUEUE
from testbed.simulator._state import Connection, Link, World

_CROWD = 8  # this many long flows fill any buffer that holds their initial windows


def drain(link: Link, now: float) -> None:
    """Bring the link's backlog up to date. This comes before any change of its load."""
    elapsed = now - link.since
    link.since = now
    backlog = max(link.backlog + (link.load + link.acks - link.capacity) * elapsed, 0.0)
    if backlog > 0 and link.load > 0:
        # Flows that queue here are clocked by it and yield at once; others, when it overflows.
        excess = backlog if link.held else backlog - link.standing
        if excess > 0:
            yielded = min(excess, link.load * elapsed)
            backlog -= yielded
            link.paused += yielded / link.load
    link.backlog = backlog


def settle(w: World, c: Connection) -> None:
    """Bring a sharing connection's progress up to date."""
    elapsed, paused = w.now - c.since, 0.0
    index = c.forward
    while index:
        hop = w.hops[index]
        link = w.links[hop.link]
        drain(link, w.now)
        paused = max(paused, link.paused - hop.paused)
        index = hop.next
    index = c.forward if paused > 0 else 0
    while index:  # a pause for one link has left room on the others
        hop = w.hops[index]
        link = w.links[hop.link]
        link.backlog = max(link.backlog - c.rate * (paused - (link.paused - hop.paused)), 0.0)
        hop.paused = link.paused
        index = hop.next
    c.sent = min(c.sent + c.rate * max(elapsed - paused, 0.0), c.size)
    c.queued = min(c.queued + c.growth * elapsed, w.links[c.holder].standing)
    c.since = w.now


def standing_queue(w: World, index: int) -> float:
    """The bytes that long flows keep at this link, their bottleneck."""
    link = w.links[index]
    if link.buffer == inf:
        return link.held * HOST_QUEUE
    if link.held >= _CROWD and link.held * w.initial_window >= link.standing:
        return link.standing
    total, member = 0.0, link.members
    while member and total < link.standing:
        c = w.connections[w.hops[member].connection]
        if c.holder == index:
            elapsed = w.now - c.since
            total += max(min(c.queued + c.growth * elapsed, c.size - c.sent - c.rate * elapsed), 0)
        member = w.hops[member].after
    return min(total, link.standing)


def _update(w: World, link: Link) -> None:
    drain(link, w.now)
    if link.backlog > FRAME and not link.held and link.count == 1:
        settle(w, w.connections[w.hops[link.members].connection])


def trip_time(w: World, index: int) -> tuple[float, float]:
    """A lone packet's time along a route: in all, and behind standing queues alone.

    A burst lies in the backlog of all its links at once, so only the longest backlog counts.
    """
    fixed = standing = backlog = 0.0
    while index:
        hop = w.hops[index]
        link = w.links[hop.link]
        fixed += link.delay
        if link.backlog > 0 or link.load > 0:
            _update(w, link)
            queue = standing_queue(w, hop.link) if link.held else 0.0
            standing += queue / link.capacity
            backlog = max(backlog, min(link.backlog, link.buffer - queue) / link.capacity)
        index = hop.next
    return fixed + standing + backlog, standing


def send_burst(w: World, c: Connection, size: float) -> tuple[float, float]:
    """Queue data along the route. Gives the times that its first and its last byte take."""
    fixed = first = last = 0.0
    final_frame = min(size, FRAME)
    index = c.forward
    while index:
        hop = w.hops[index]
        link = w.links[hop.link]
        _update(w, link)
        fixed += link.delay
        ahead = link.backlog + size - final_frame
        if link.load > 0:
            queue = standing_queue(w, hop.link) if link.held else 0.0
            fixed += queue / link.capacity
            # What long flows send while the burst arrives gets in between its packets.
            ahead += (size - final_frame) * min(link.load / c.host_rate, 1.0)
        first = max(first, min(link.backlog, link.buffer) / link.capacity)
        last = max(last, ahead / link.capacity)
        link.backlog += size
        index = hop.next
    return fixed + first, fixed + last + final_frame / c.host_rate


def add_backlog(w: World, index: int, size: float) -> None:
    while index:
        link = w.links[w.hops[index].link]
        drain(link, w.now)
        link.backlog += size
        index = w.hops[index].next


def tail_time(w: World, c: Connection) -> float:
    """From a settled connection's last share of its bottleneck until the receiver has it all."""
    fixed = backlog = 0.0
    index = c.forward
    while index:
        link = w.links[w.hops[index].link]
        fixed += link.delay
        backlog = max(backlog, link.backlog / link.capacity)
        index = w.hops[index].next
    return fixed + backlog
