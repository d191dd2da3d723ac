"""Cables that are down or slow for a time, and the changes of rate that this comes to."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from testbed.topology._model import Topology


class Outage(NamedTuple):
    what: str  # a link or a switch, by name
    cables: tuple[int, ...]
    at_s: float
    until_s: float = math.inf
    share: float = 0.0  # of their rate that they keep


class LinkChange(NamedTuple):
    """What happens to cables at one moment, in both of their directions."""

    at_s: float
    rates_bps: dict[int, float]  # by cable; 0 for one that goes down

    @property
    def cuts(self) -> bool:
        """Whether it takes a cable from under running traffic."""
        return self.at_s > 0 and not all(self.rates_bps.values())


def changes_of(intact: Topology, outages: Sequence[Outage]) -> list[LinkChange]:
    """In order of time. Where outages overlap, the worst holds."""
    shares = {cable: 1.0 for outage in outages for cable in outage.cables}
    moments = {time for outage in outages for time in (outage.at_s, outage.until_s)} - {math.inf}
    changes = []
    for now in sorted(moments):
        before, shares = shares, dict.fromkeys(shares, 1.0)
        for outage in outages:
            for cable in outage.cables if outage.at_s <= now < outage.until_s else ():
                shares[cable] = min(shares[cable], outage.share)
        changed = sorted(cable for cable in shares if shares[cable] != before[cable])
        if rates := {c: shares[c] * intact.cables[c].wire.rate_bps for c in changed}:
            changes.append(LinkChange(now, rates))
    return changes


def rates_at(changes: Iterable[LinkChange], time_s: float) -> dict[int, float]:
    """Of the cables that have changed by then."""
    return {c: rate for at_s, rates in changes if at_s <= time_s for c, rate in rates.items()}
