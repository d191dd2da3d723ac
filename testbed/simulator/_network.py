"""The simulated network as Python sees it: sets the kernel up, and translates to and from it."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from math import inf
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from testbed._errors import RunError
from testbed.control import _rules as rules
from testbed.control._commands import AddGroup, Announce, Install, Remove, SetWeights
from testbed.control._events import RuleExpired, RuleStats
from testbed.control._hashing import SLOTS, flow_of, hash_bases, index_of, ports_of, slot_ends
from testbed.control._job import Job
from testbed.control._runtime import handles
from testbed.results._measurements import Congestion
from testbed.simulator import _state as state
from testbed.simulator._rows import Memory
from testbed.simulator._state import World
from testbed.simulator._tables import key_of
from testbed.traffic._trace import FRAME_BYTES, Trace

_FAULTS = {
    state.NO_RULE: "no rule matches {flow} at switch {switch}, so its packets are dropped",
    state.LOOP: "{flow} loops: it passes switch {switch} again and again",
    state.WRONG_HOST: "switch {switch} sends {flow} to the wrong host",
    state.UNPLUGGED: "switch {switch} sends {flow} out of a port that leads nowhere",
    state.ASKED_TWICE: "after its packet-in, {flow} meets ToController at switch {switch} again",
}
_ACTION_KINDS: dict[type, int] = {
    rules.Spread: state.SPREAD,
    rules.Group: state.GROUP,
    rules.Follow: state.FOLLOW,
    rules.Relabel: state.RELABEL,
    rules.ToController: state.TO_CONTROLLER,
}
_CHANGE_WORDS = 5

W = TypeVar("W", bound=World, covariant=True)


def _flow_of_stream(trace: Trace, stream: int) -> rules.Flow:
    flow = flow_of(trace, stream >> 1)
    return flow.reverse() if stream & 1 else flow


@lru_cache(4096)
def _slot_owners(weights: tuple[float, ...]) -> NDArray[np.intp]:
    return np.searchsorted(slot_ends(weights), np.arange(SLOTS), side="right")


class Network(Generic[W]):
    """Each engine's subclass sets up its own fields, and says what only it can tell."""

    def __init__(self, job: Job, world: type[W], kernel: Callable[[int], int]) -> None:
        self._job, self._kernel = job, kernel
        self._memory = Memory(world)
        self.world = self._memory.root
        self.arrays = self._memory.arrays
        self._changes: list[int] = []
        self._actions: dict[tuple[rules.Action, float, float, float], int] = {}
        self._spread_ports = 0
        self._groups: dict[tuple[int, int], tuple[int, NDArray[np.int_]]] = {}
        self._strangers: dict[rules.Flow, int] = {}  # matched by a rule, but not in the trace
        # A path's rules come and go together, so these two are asked the same again and again.
        self.flow = lru_cache(1024)(partial(_flow_of_stream, job.trace))
        self._last_place: tuple[object, int, tuple[int, int]] = None, 0, (0, 0)
        self.hash_slots = np.zeros(job.topology.n_switches, np.int64)
        self._set_up_topology()
        self._set_up_traffic()
        self._set_up_tables()
        self._set_up_engine()
        self._make_room()

    def _set_up_engine(self) -> None:
        raise NotImplementedError

    def take_sample(self, number: int) -> None:
        """Called at the end of each interval. The last number may come twice."""

    def congestion(self) -> Congestion | None:
        return None

    def warnings(self) -> tuple[str, ...]:
        return ()

    def _set_up_topology(self) -> None:
        w, net, memory = self.world, self._job.topology, self._memory
        columns, n_switches = net.links, net.n_switches
        w.n_hosts, w.n_racks, w.n_switches = net.n_hosts, len(net.tors), n_switches
        w.n_links = len(columns.source)
        w.hop_limit = 2 * n_switches + 16  # a label or a segment may bring a packet back

        # One more link than there are: port 0 of every switch, which leads nowhere.
        table = memory.allocate("links", w.n_links + 1)
        table["target"] = -1
        links, from_host = table[:-1], columns.source >= n_switches
        links["capacity"], links["delay"] = columns.rate_bps / 8, columns.delay_s
        links["byte_time"] = 8 / columns.rate_bps
        links["target"] = np.where(
            columns.target < n_switches, columns.target, n_switches - 1 - columns.target
        )
        links["buffer"] = np.where(from_host, inf, columns.buffer_packets * float(FRAME_BYTES))

        ports = [[w.n_links, *leaving] for leaving in net.port_links]
        memory.attach("port_links", np.concatenate(ports))
        switches = memory.allocate("switches", n_switches + 1)
        switches["first_port"] = np.cumsum([0, *map(len, ports)])
        switches["basis"][:-1] = hash_bases(self._job.seed, n_switches)
        hosts = memory.allocate("hosts", net.n_hosts)
        hosts["uplink"], hosts["rack"], hosts["label"] = 2 * np.arange(net.n_hosts), net.racks, -1

    def _set_up_traffic(self) -> None:
        w, job, memory, trace = self.world, self._job, self._memory, self._job.trace
        w.n_flows, w.deadline, w.interval = len(trace), job.deadline_s, job.interval_s
        w.service_time = 1 / job.controller.rate if job.controller.rate else 0.0
        w.latency = job.controller.latency
        w.tell_expiry = handles(job.scheme, RuleExpired)
        detector = job.detector
        w.shim_bytes = detector.threshold if detector and detector.kind == "shim" else inf
        if detector and detector.kind == "sampling":
            w.sample_chance = 1 / detector.sample_every
            w.random = int(np.random.default_rng([job.seed, *b"sampling"]).integers(1, 2**31 - 1))
        self._src, self._dst = memory.attach("src", trace.src), memory.attach("dst", trace.dst)
        memory.attach("start", trace.start_s)
        memory.attach("payload", trace.bytes)
        if trace.stop_s is not None:
            w.has_stops = 1
            memory.attach("stop", trace.stop_s)
        memory.allocate("fct", len(trace)).fill(np.nan)
        memory.allocate("delivered", len(trace))
        memory.allocate("connection_of", len(trace))

    def _set_up_tables(self) -> None:
        w, memory = self.world, self._memory
        self._first_keys = [key_of(w, kind, 0) for kind in range(state.TAGGED + 1)]
        self._first_stranger = key_of(w, state.PAIR, w.n_hosts**2)
        wildcards = self._first_keys[state.PAIR] * w.n_switches
        w.chain_mask = 2 ** min(max(wildcards, w.n_flows).bit_length(), 22) - 1
        memory.allocate("chains", w.chain_mask + 1 + 2 * w.n_flows)
        memory.allocate("wheel", state.WHEEL)
        for name in (
            *("connections", "events", "event_places", "hops", "entries", "timeouts"),
            *("timeout_places", "actions", "spread_ports", "group_slots", "changes"),
        ):
            memory.allocate(name, 1)
        self.arrays["entries"]["rank"] = state.PIN_RANK

    def _make_room(self) -> None:
        """Grow the pools, so that each has more rows left than any one event takes."""
        w, reserve = self.world, self._memory.reserve
        margin = 4 * w.hop_limit + 8
        rows = len(reserve("connections", w.top_connection + 64))
        reserve("events", rows)
        reserve("event_places", rows)
        w.max_connection = rows - 3
        w.max_hop = len(reserve("hops", w.top_hop + 2 * margin)) - margin
        rows = len(reserve("entries", w.top_entry + w.n_changes + 2 * margin))
        reserve("timeout_places", rows)
        w.max_entry = rows - margin

    def run(self, until: float, reading: bool) -> int:
        """Simulate up to this time, or until there is news. Gives one of `_state`'s reasons."""
        w = self.world
        w.until, w.reading = until, reading
        if self._changes:
            self._hand_over_changes()
        while (status := self._kernel(self._memory.address)) == state.FULL:
            self._make_room()
        if status in _FAULTS:
            switch = f"{w.where} ({self._job.topology.names[w.where]})"
            fault = _FAULTS[status].format(flow=self.flow(w.subject), switch=switch)
            raise RunError(f"at {w.now:.6g} s, {fault}")
        return status

    def _hand_over_changes(self) -> None:
        w, words = self.world, self._changes
        w.n_changes = count = len(words) // _CHANGE_WORDS
        self._memory.reserve("changes", count).view(np.int64)[: len(words)] = words
        timeouts = self.arrays["timeouts"]
        self._memory.reserve("timeouts", timeouts.item(0)[1] + count + 1)
        if w.top_entry + count > w.max_entry:
            self._make_room()
        words.clear()

    def apply(self, command: Install | Remove | AddGroup | SetWeights | Announce) -> None:
        """Commands take effect together, before the next packet."""
        if isinstance(command, Install):
            switch, rule = command.switch, command.rule
            action = rule.action
            if isinstance(action, rules.Group):
                port = self._groups[switch, action.group][0]
            else:
                port = rules.first_port(action)
            shared = self._action(action, rule.idle_s, rule.hard_s, rule.per_flow_idle_s)
            self._changes += (switch, *self._place(rule.match, rule.priority), shared, port)
        elif isinstance(command, Remove):
            self._changes += (command.switch, *self._place(command.match, command.priority), 0, 0)
        elif isinstance(command, SetWeights):
            self._set_weights(command.switch, command.group, command.weights)
        elif isinstance(command, Announce):
            self.arrays["hosts"]["label"][command.host] = command.rack
            self.world.all_stale = 1
        elif (command.switch, command.group) not in self._groups:
            buckets = [self._action(bucket, 0.0, 0.0, 0.0) for bucket in command.buckets]
            self._groups[command.switch, command.group] = len(self._groups), np.array(buckets)
            self._memory.reserve("group_slots", SLOTS * len(self._groups))
            self._set_weights(command.switch, command.group, [1.0] * len(buckets))
            self.world.has_groups = 1
            self.hash_slots[command.switch] += SLOTS

    def move_host(self, host: int, uplink: int) -> None:
        self.arrays["hosts"]["uplink"][host] = uplink
        self.world.all_stale = 1

    def stop_sampling(self, flow: int) -> None:
        self.arrays["connections"]["next_sample"][self.arrays["connection_of"][flow]] = inf

    def _set_weights(self, switch: int, group: int, weights: Sequence[float]) -> None:
        index, buckets = self._groups[switch, group]
        slots = self.arrays["group_slots"]
        slots[index * SLOTS : (index + 1) * SLOTS] = buckets.take(_slot_owners(tuple(weights)))

    def _action(self, action: rules.Action, idle_s: float, hard_s: float, leaves_s: float) -> int:
        key = action, idle_s, hard_s, leaves_s
        if index := self._actions.get(key):
            return index
        # The port of a per-flow entry is the entry's own.
        leaves = self._action(rules.Output(0), leaves_s, 0.0, 0.0) if leaves_s else 0
        kind, port = _ACTION_KINDS.get(type(action), state.OUTPUT), rules.first_port(action)
        first, count, label, tags = self._spread_ports, 0, 0, -1
        if isinstance(action, rules.Spread):
            count = len(action.ports)
            self._spread_ports += count
            self._memory.reserve("spread_ports", first + count)[first:][:count] = action.ports
        elif isinstance(action, rules.Segment):
            tags = int.from_bytes(bytes(action.ports[1:]), "little")
        elif isinstance(action, rules.Relabel):
            label = action.rack
        index = self._actions[key] = len(self._actions) + 1
        row = kind, port, first, count, label, leaves, tags, idle_s or inf, hard_s or inf
        self._memory.reserve("actions", index + 1)[index] = row
        return index

    def _place(self, match: rules.Match, priority: int) -> tuple[int, int]:
        """A rule's key and rank."""
        if match is not self._last_place[0] or priority != self._last_place[1]:
            rank = priority * state.KINDS + rules.SPECIFICITY[type(match)]
            self._last_place = match, priority, (self._key(match), rank)
        return self._last_place[2]

    def _key(self, match: rules.Match) -> int:
        if isinstance(match, rules.Flow):
            return self._flow_key(match)
        value = 0
        if isinstance(match, rules.ToRack | rules.ToLabel):
            value = match.rack
        elif isinstance(match, rules.ToHost):
            value = match.host
        elif isinstance(match, rules.Pair):
            value = int(match.src) * self.world.n_hosts + int(match.dst)
        return self._first_keys[rules.SPECIFICITY[type(match)]] + int(value)

    def _flow_key(self, flow: rules.Flow) -> int:
        back = flow.src_port < flow.dst_port
        ports = (flow.dst_port, flow.src_port) if back else (flow.src_port, flow.dst_port)
        index = index_of(*ports)
        if 0 <= index < len(self._src) and ports_of(index) == ports and flow.protocol == rules.TCP:
            ends = (flow.dst, flow.src) if back else (flow.src, flow.dst)
            if ends == (self._src.item(index), self._dst.item(index)):
                return -1 - 2 * index - back
        return self._first_stranger + self._strangers.setdefault(flow, len(self._strangers))

    def _match(self, kind: int, key: int) -> rules.Match:
        if kind == state.FLOW:
            if key < 0:
                return self.flow(-1 - key)
            return list(self._strangers)[key - self._first_stranger]
        value = key - self._first_keys[kind]
        if kind == state.PAIR:
            return rules.Pair(*divmod(value, self.world.n_hosts))
        match: Any = list(rules.SPECIFICITY)[kind]
        result: rules.Match = match() if kind in (state.ANYTHING, state.TAGGED) else match(value)
        return result

    def rule_stats(self, index: int) -> RuleStats:
        key, switch, rank, _, action, port, _, size, _, born, *_ = self.arrays["entries"].item(
            index
        )
        priority, kind = divmod(rank, state.KINDS)
        if self.arrays["actions"].item(action)[0] == state.GROUP:
            port = 0
        match = self._match(kind, key)
        return RuleStats(switch, match, priority, port, round(size), self.world.now - born)

    def exact_rules(self, switches: Sequence[int], min_bytes: int) -> list[RuleStats]:
        """The `Flow` and `Pair` rules of these switches that have counted enough."""
        entries = self.arrays["entries"][: self.world.top_entry + 1]
        indices = np.flatnonzero(entries["bytes"] >= min_bytes - 0.5)
        found = entries[indices]
        asked = np.zeros(self.world.n_switches, bool)
        asked[list(switches)] = True
        kinds = found["rank"] % state.KINDS
        idle_s = self.arrays["actions"]["idle"][found["action"]]
        wanted = asked[found["switch"]] & ((kinds == state.FLOW) | (kinds == state.PAIR))
        wanted &= (found["users"] > 0) | (found["used"] + idle_s > self.world.now)
        wanted &= found["removed"] == 0
        order = np.lexsort((found["born"][wanted], found["switch"][wanted]))
        return [self.rule_stats(index) for index in indices[wanted][order].tolist()]

    def link_counters(self) -> NDArray[np.float64]:
        return np.array(self.arrays["links"]["sent"][:-1])

    def switch_counters(self, name: str) -> NDArray[np.int64]:
        return np.array(self.arrays["switches"][name][:-1])
