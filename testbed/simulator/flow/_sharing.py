"""Max-min fair sharing among long flows, repaired only where something has changed.

Each link advertises a level, and a connection's share is the lowest level on its route. Shares
are max-min fair exactly when no link is overloaded and every link with a finite level is full.
Links that break this are levelled one at a time, until none is left: the iteration of Charny,
Clark and Jain's explicit-rate algorithm.
"""

from math import inf

from testbed.simulator._heap import schedule
from testbed.simulator.flow._queues import doubt_share, drain, queue_room, settle
from testbed.simulator.flow._state import Connection, Link, World

_ROUNDING = 1e-12


def join(w: World, index: int) -> None:
    """Make the connection a member of its links. It gets its rate at the next `rebalance`."""
    c = w.connections[index]
    c.ceiling = inf
    member = c.forward
    while member:
        hop = w.hops[member]
        link = w.links[hop.link]
        drain(link, w.now)
        hop.connection, hop.before, hop.after, hop.paused = index, 0, link.members, link.paused
        w.hops[link.members].before = member
        link.members = member
        link.count += 1
        if link.capacity < c.ceiling:
            c.ceiling, c.narrowest = link.capacity, hop.link
        member = hop.next
    c.rate = c.share = c.growth = 0.0
    c.since = w.now
    c.holder = c.narrowest
    w.links[c.holder].held += 1
    _find_limit(w, c)
    _assign(w, index, c.limit, c.limiter)


def leave(w: World, c: Connection) -> None:
    """Take a settled connection off its links."""
    _set_rate(w, c, 0.0)
    w.links[c.holder].held -= 1
    member = c.forward
    while member:
        hop = w.hops[member]
        link = w.links[hop.link]
        if hop.before:
            w.hops[hop.before].after = hop.after
        else:
            link.members = hop.after
        w.hops[hop.after].before = hop.before
        link.count -= 1
        link.demand -= c.share
        if link.count:
            _check(w, hop.link)
        else:
            link.level, link.demand, link.load = inf, 0.0, 0.0
        member = hop.next
    c.share = 0.0


def rebalance(w: World) -> None:
    """Level the unbalanced links, then give the connections their new rates."""
    tolerance, steps = w.tolerance, 0
    while w.first_unbalanced:
        index = w.first_unbalanced - 1
        link = w.links[index]
        w.first_unbalanced, link.listed = link.next_unbalanced, 0
        if _unbalanced(link, w.tolerance):
            _level(w, index)
        steps += 1
        if steps > 100 * w.n_links:  # convergence is proven only for exact arithmetic
            w.tolerance, steps = 2 * w.tolerance, 0
    w.tolerance = tolerance
    while w.changed:
        index = w.changed
        c = w.connections[index]
        w.changed, c.changed = c.next_changed, 0
        if c.share > 0:
            _commit(w, index)


def _unbalanced(link: Link, tolerance: float) -> bool:
    excess, margin = link.demand - link.capacity, tolerance * link.capacity
    return excess > margin or (excess < -margin and link.level < inf)


def _check(w: World, index: int) -> None:
    link = w.links[index]
    if link.listed or not _unbalanced(link, w.tolerance):
        return
    link.listed, link.next_unbalanced = 1, 0
    if w.first_unbalanced:
        w.links[w.last_unbalanced].next_unbalanced = index + 1
    else:
        w.first_unbalanced = index + 1
    w.last_unbalanced = index


def _find_limit(w: World, c: Connection) -> None:
    """The lowest level on the route. In a tie the queue stays where it is."""
    limit = c.ceiling
    limiter = c.holder if w.links[c.holder].capacity == limit else c.narrowest
    index = c.forward
    while index:
        hop = w.hops[index]
        if w.links[hop.link].level < limit:
            limit, limiter = w.links[hop.link].level, hop.link
        index = hop.next
    c.limit, c.limiter = limit, limiter


def _level(w: World, index: int) -> None:
    link = w.links[index]
    link.level, link.listed = inf, 1
    wanted, member = 0.0, link.members
    while member:
        c = w.connections[w.hops[member].connection]
        _find_limit(w, c)
        wanted += c.limit
        member = w.hops[member].after
    if wanted > link.capacity * (1 + _ROUNDING):
        link.level = _water_level(w, link)
    member = link.members
    while member:
        hop = w.hops[member]
        c = w.connections[hop.connection]
        if link.level < c.limit:
            _assign(w, hop.connection, link.level, index)
        else:
            _assign(w, hop.connection, c.limit, c.limiter)
        member = hop.after
    link.listed = 0


def _water_level(w: World, link: Link) -> float:
    """The level at which the members, each up to its limit, just fill the link."""
    level, known = link.capacity / link.count, 0
    while True:
        taken, limited, member = 0.0, 0, link.members
        while member:
            limit = w.connections[w.hops[member].connection].limit
            if limit < level:
                taken += limit
                limited += 1
            member = w.hops[member].after
        if limited <= known or limited == link.count:
            return level
        level, known = (link.capacity - taken) / (link.count - limited), limited


def _assign(w: World, index: int, share: float, bottleneck: int) -> None:
    c = w.connections[index]
    if share == c.share and bottleneck == c.bottleneck:
        return
    change = share - c.share
    c.share, c.bottleneck = share, bottleneck
    member = c.forward
    while member:
        hop = w.hops[member]
        w.links[hop.link].demand += change
        _check(w, hop.link)
        member = hop.next
    if not c.changed:
        c.changed, c.next_changed = 1, w.changed
        w.changed = index


def _commit(w: World, index: int) -> None:
    c = w.connections[index]
    if c.share == c.rate and c.bottleneck == c.holder:
        return
    if c.since < w.now:
        settle(w, c)
    w.links[c.holder].held -= 1
    c.holder = c.bottleneck
    w.links[c.holder].held += 1
    # Slow start adds a packet for each one delivered, as far as the sender's link lets it.
    sender = w.links[w.hops[c.forward].link].capacity
    c.growth = max(min(c.share, sender - c.share), 0.0)
    if c.queued < 0:
        c.queued = c.window * (1 - c.share / sender)
        doubt_share(w, c)
    _set_rate(w, c, c.share)
    schedule_progress(w, index)


def _set_rate(w: World, c: Connection, rate: float) -> None:
    change, c.rate = rate - c.rate, rate
    index = c.forward
    while index:
        w.links[w.hops[index].link].load += change
        index = w.hops[index].next
    index = c.backward
    while index:
        link = w.links[w.hops[index].link]
        drain(link, w.now)
        link.acks += change * c.ack_ratio
        index = w.hops[index].next


def schedule_progress(w: World, index: int) -> None:
    """Wake a settled connection when, barring pauses, it has sent all or is sampled."""
    c = w.connections[index]
    left = c.size - c.sent
    sent_all = max((left - c.queued) / (c.rate + c.growth), (left - queue_room(w, c)) / c.rate)
    time = w.now + max(min(sent_all, (c.next_sample - c.sent) / c.rate), 0.0)
    schedule(w.events, w.event_places, index, min(time, c.stop))
