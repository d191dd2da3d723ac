"""CheetahFlow (Su, Wang, Xia and Hamdi, 2014). Section numbers are the paper's."""

from collections import defaultdict, deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from pydantic import Field

from testbed.control import (
    Commands,
    Count,
    Detector,
    Elephant,
    Flow,
    PacketIn,
    Pair,
    Period,
    RuleExpired,
    RuleStats,
    Start,
    Tick,
    Timer,
    Topology,
)
from testbed.schemes._elephants import Elephants
from testbed.schemes._islands import Hierarchy, adjacency
from testbed.schemes._pair_classifier import Features, PairClassifier, Sample
from testbed.schemes._reactive import EXACT, Reactive
from testbed.schemes._routes import Route, reroute

WILDCARD, ELEPHANT = EXACT + 1, EXACT + 2

Hosts = tuple[int, int]
"""A pair, the lower number first: acknowledgements need its rules as much as data does."""


@dataclass(slots=True)
class PairStats:
    """An entry of the flow stat manager's hash table (section III-B)."""

    flows: int = 0
    bytes: int = 0
    last_active: float = 0.0
    before: Features | None = None  # of the previous window


class CheetahFlow(Reactive):
    """Reactive, until an SVM finds the frequent pairs and gives them wildcard rules."""

    class Params(Reactive.Params):
        period: Period = Field(5.0, description="the window of statistics, and between polls")
        training: int = Field(5, ge=3, description="windows before the classifier is trained")
        busy: Count = Field(5, description="a pair is frequent with this many flows in a window")
        wildcard_idle: Period = Field(100.0, description="idle timeout of a pair's wildcard rules")
        elephant_idle: Period = Field(0.02, description="idle timeout of an elephant's rules")

    params: Params
    detector = Detector(kind="sampling", threshold=10_000_000)

    def __init__(self, topology: Topology, params: Params, rng: np.random.Generator) -> None:
        super().__init__(topology, params, rng)
        self.classifier = PairClassifier()
        self.elephants = Elephants(topology, self.routes, ELEPHANT, params.elephant_idle)
        self.cables = [
            (a, b, topology.link(a, b))
            for a in topology.switches
            for b in topology.neighbours(a)
            if a < b
        ]
        self.stats: defaultdict[Hosts, PairStats] = defaultdict(PairStats)
        self.counted: dict[tuple[Flow | Pair, int], int] = {}
        self.history: deque[list[Sample]] = deque(maxlen=params.training)
        self.frequent: set[Hosts] = set()
        self.figures: dict[str, float] = {"frequent_pairs_max": 0, "withdrawals": 0}

    def on_start(self, event: Start) -> Commands:
        yield from super().on_start(event)
        yield Timer(self.params.period, rules_at=self.topology.tors, at_once=True)

    def on_packet_in(self, event: PacketIn) -> Commands:
        """Step 1 of the workflow in section III-A."""
        if event.switch == self.routes.tor[event.flow.src]:
            stats = self.stats[_hosts(event.flow)]
            stats.flows += 1
            stats.last_active = event.now
        return super().on_packet_in(event)

    def on_timer(self, event: Tick) -> Commands:
        """Steps 2, 3 and 5: statistics from the edge, classification, wildcard rules."""
        for rule in event.rules:
            self.count(rule, event.now, expired=False)
        if not self.elephants.poll(event):
            # After a restart: wildcard rules would hide the flows that training has to count.
            for hosts in sorted({_hosts(r.match) for r in event.rules if type(r.match) is Pair}):
                yield from self.withdraw(hosts)
            self.stats.clear()
            return
        window = self.close_window(event.now)
        if not self.classifier.trained and len(self.history) == self.params.training:
            self.train(event.now)
        if not self.classifier.trained:
            return
        verdicts = self.classifier.predict(list(window.values()))
        frequent = {hosts for hosts, verdict in zip(window, verdicts, strict=True) if verdict}
        for hosts in sorted(self.frequent - frequent):
            yield from self.withdraw(hosts)
        for hosts in sorted(frequent - self.frequent):
            for pair in (Pair(*hosts), Pair(*hosts[::-1])):
                actions = self.routes.outputs(self.route_of(pair), pair.dst)
                yield from reroute(pair, {}, actions, WILDCARD, self.params.wildcard_idle)
        self.frequent = frequent
        self.figures["frequent_pairs_max"] = max(self.figures["frequent_pairs_max"], len(frequent))

    def on_elephant(self, event: Elephant) -> Commands:
        """Step 4 and section III-C: the widest path, apart from the pair's if there is one."""
        flow = event.flow
        if flow in self.elephants.live:
            return ()
        mice = self.route_of(Pair(flow.src, flow.dst)).switches
        avoid = set(pairwise(mice)) if _hosts(flow) in self.frequent else set()
        path = self.islands().widest_path(mice[0], mice[-1], avoid) or mice
        return self.elephants.place(flow, self.routes.along(path), self.elephants.demand(flow))

    def islands(self) -> Hierarchy:
        """Of the bandwidth that the elephants leave free in both directions of each cable.

        Cables come in random order, or every search would settle its ties on the same core.
        """
        loads = self.elephants.loads
        free = [max(c - bps, 0) for c, bps in zip(loads.capacity, loads.bps, strict=True)]
        self.rng.shuffle(self.cables)
        edges = ((a, b, min(free[link], free[link ^ 1])) for a, b, link in self.cables)
        highest = max((loads.capacity[link] for _, _, link in self.cables), default=0)
        return Hierarchy(adjacency(self.topology.n_switches, edges), highest)

    def on_rule_expired(self, event: RuleExpired) -> Commands:
        rule = event.rule
        self.count(rule, event.now, expired=True)
        if type(rule.match) is Pair and _hosts(rule.match) in self.frequent:
            return self.withdraw(_hosts(rule.match))
        if rule.priority == ELEPHANT and type(rule.match) is Flow:
            # The path need not be a shortest one, so a part of it could make a loop.
            rest = self.elephants.expire(rule)
            return (
                self.elephants.withdraw(rule.match) if rule.match in self.elephants.live else rest
            )
        return ()

    def count(self, rule: RuleStats, now: float, expired: bool) -> None:
        """Credit a pair with a rule's new bytes, at the edge switch where they entered."""
        match = rule.match
        if not isinstance(match, Flow | Pair) or rule.switch != self.routes.tor[match.src]:
            return
        before = self.counted.pop((match, rule.priority), 0)
        if not expired:
            self.counted[match, rule.priority] = rule.bytes
        if new := rule.bytes - before if rule.bytes >= before else rule.bytes:
            stats = self.stats[_hosts(match)]
            stats.bytes += new
            if before or rule.priority != EXACT:  # else its packet-in gave a better time
                stats.last_active = now

    def close_window(self, now: float) -> dict[Hosts, Features]:
        """Each pair's features. Until training, those of the window before get their labels."""
        window, samples = {}, []
        for hosts, stats in list(self.stats.items()):
            if stats.before:
                samples.append(Sample(stats.before, stats.flows >= self.params.busy))
            flows: float = stats.flows
            if hosts in self.frequent and stats.before and stats.bytes:
                flows = max(flows, stats.before.flows)  # a wildcard rule counts no flows
            ageing = (now - stats.last_active) / self.params.period
            if ageing > self.params.training:
                del self.stats[hosts]
                continue
            window[hosts] = stats.before = Features(flows, stats.bytes, max(ageing, 0))
            stats.flows = stats.bytes = 0
        if not self.classifier.trained:
            self.history.append(samples)
        return window

    def train(self, now: float) -> None:
        """On all windows so far but the last, which is held out to measure the accuracy."""
        *past, held_out = self.history
        self.classifier.train([sample for samples in past for sample in samples], self.rng)
        if self.classifier.trained:
            self.figures |= {"trained_at_s": now, **self.classifier.score(held_out)}

    def route_of(self, pair: Pair) -> Route:
        return self.routes.pick(self.routes.of(pair), pair.src, pair.dst)

    def withdraw(self, hosts: Hosts) -> Commands:
        self.frequent.discard(hosts)
        self.figures["withdrawals"] += 1
        for pair in (Pair(*hosts), Pair(*hosts[::-1])):
            self.counted.pop((pair, WILDCARD), None)
            yield from reroute(
                pair, self.routes.outputs(self.route_of(pair), pair.dst), {}, WILDCARD, 0
            )

    def readings(self) -> dict[str, float]:
        return {"trained": self.classifier.trained, **self.figures}


def _hosts(match: Flow | Pair) -> Hosts:
    return (match.src, match.dst) if match.src < match.dst else (match.dst, match.src)
