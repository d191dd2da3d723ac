"""Runs a scheme for a back end: dispatches events, checks commands, explains failures."""

import math
import traceback

import numpy as np

from testbed._errors import InputError, RunError
from testbed.control import _commands as commands
from testbed.control import _events as events
from testbed.control import _rules as rules
from testbed.control._scheme import Scheme
from testbed.text._parameters import Parameters
from testbed.topology._model import Topology

_HANDLERS: dict[type, str] = {
    events.Start: "on_start",
    events.Tick: "on_timer",
    events.PacketIn: "on_packet_in",
    events.Elephant: "on_elephant",
    events.RuleExpired: "on_rule_expired",
    events.HostMoved: "on_host_moved",
}


def handles(scheme: type[Scheme], event: type) -> bool:
    """Whether the scheme listens to this kind of event, which a back end may otherwise skip."""
    return getattr(scheme, _HANDLERS[event]) is not getattr(Scheme, _HANDLERS[event])


class Runtime:
    """One life of a controller. A restart is a new `Runtime`, with the same seed."""

    def __init__(
        self, scheme: type[Scheme], params: Parameters, topology: Topology, seed: int
    ) -> None:
        self._name = scheme.__name__
        self._topology, self._hosts = topology, topology.n_hosts
        self._port_counts = [len(links) for links in topology.port_links]
        self._buckets: dict[tuple[int, int], tuple[rules.Action, ...]] = {}
        try:
            self._scheme = scheme(topology, params, np.random.default_rng([seed, *b"scheme"]))
        except Exception as error:
            raise self._blame("__init__", error) from error

    def handle(self, event: events.Event) -> list[commands.Command]:
        """The scheme's answer, checked. Raises `RunError` if the scheme fails or talks nonsense."""
        handler = _HANDLERS[type(event)]
        try:
            answer = list(getattr(self._scheme, handler)(event) or ())
        except Exception as error:
            raise self._blame(handler, error) from error
        for command in answer:
            try:
                if not self._is_plain_flow_rule(command):
                    self._check(command)
            except (ValueError, TypeError, AttributeError) as error:
                raise RunError(f"{self._name}.{handler} gave {command!r}: {error}") from None
        return answer

    def readings(self) -> dict[str, float]:
        try:
            readings = {str(name): float(value) for name, value in self._scheme.readings().items()}
        except Exception as error:
            raise self._blame("readings", error) from error
        return {name: value for name, value in readings.items() if math.isfinite(value)}

    def _blame(self, handler: str, error: Exception) -> Exception:
        if isinstance(error, InputError):
            return InputError(str(error))
        place = traceback.extract_tb(error.__traceback__)[-1]
        return RunError(
            f"{self._name}.{handler} raised {type(error).__name__}: {error} "
            f"({place.filename}, line {place.lineno})"
        )

    def _is_plain_flow_rule(self, command: commands.Command) -> bool:
        """A quick yes for the one command that a scheme may give millions of."""
        if type(command) is not commands.Install:
            return False
        switch, rule, hosts = command.switch, command.rule, self._hosts
        flow, action = rule.match, rule.action
        return (
            type(flow) is rules.Flow
            and type(action) is rules.Output
            and 0 <= switch < len(self._port_counts)
            and 0 < action.port <= self._port_counts[switch]
            and 0 <= flow.src < hosts
            and 0 <= flow.dst < hosts
            and 0 <= rule.priority <= rules.MAX_PRIORITY
            and rule.idle_s >= 0
            and rule.hard_s >= 0
            and not rule.per_flow_idle_s
        )

    def _check(self, command: commands.Command) -> None:
        match command:
            case commands.Install():
                self._check_rule(command.switch, command.rule)
            case commands.SetWeights(switch, group, weights):
                if len(weights) != len(self._group(switch, group)):
                    raise ValueError("it needs one weight for each bucket")
                if min(weights) < 0 or not 0 < sum(weights) < math.inf:
                    raise ValueError("weights must be finite, none negative and not all zero")
            case commands.Remove(switch, match, priority):
                self._check_place(switch, match, priority)
            case commands.AddGroup(switch, group, buckets):
                _within("switch", switch, self._topology.n_switches)
                _within("group", group, 2**20)
                if not buckets or {type(b) for b in buckets} - {rules.Output, rules.Segment}:
                    raise ValueError("a group needs buckets, each an Output or a Segment")
                for bucket in buckets:
                    self._check_action(switch, bucket)
                if self._buckets.setdefault((switch, group), buckets) != buckets:
                    raise ValueError("that group exists, with other buckets")
            case commands.Announce(host, rack):
                _within("host", host, self._hosts)
                _within("rack", rack, len(self._topology.tors))
            case commands.Timer():
                if not 0 < command.period_s < math.inf:
                    raise ValueError("the period must be positive")
                for switch in command.rules_at:
                    _within("switch", switch, self._topology.n_switches)
            case _:
                raise TypeError("that is not a command")

    def _check_rule(self, switch: int, rule: rules.Rule) -> None:
        self._check_place(switch, rule.match, rule.priority)
        self._check_action(switch, rule.action)
        if not (rule.idle_s >= 0 and rule.hard_s >= 0 and rule.per_flow_idle_s >= 0):
            raise ValueError("a timeout cannot be negative")
        if type(rule.action) is rules.Follow and type(rule.match) is not rules.Tagged:
            raise ValueError("Follow needs the match Tagged")
        if rule.per_flow_idle_s and (
            not isinstance(rule.action, rules.Output | rules.Spread)
            or isinstance(rule.match, rules.Flow | rules.Tagged)
        ):
            raise ValueError("only a wildcard rule with Output or Spread can leave entries behind")

    def _check_place(self, switch: int, match: rules.Match, priority: int) -> None:
        _within("switch", switch, len(self._port_counts))
        _within("priority", priority, rules.MAX_PRIORITY + 1)
        match match:
            case rules.Flow() | rules.Pair():
                _within("host", match.src, self._hosts)
                _within("host", match.dst, self._hosts)
            case rules.ToRack() | rules.ToLabel():
                _within("rack", match.rack, len(self._topology.tors))
            case rules.ToHost():
                _within("host", match.host, self._hosts)
            case rules.Anything() | rules.Tagged():
                pass
            case _:
                raise TypeError(f"{match!r} is not a match")

    def _check_action(self, switch: int, action: rules.Action) -> None:
        ports: tuple[int, ...] = ()
        match action:
            case rules.Output():
                ports = (action.port,)
            case rules.Spread() | rules.Segment() if not action.ports:
                raise ValueError("it names no port")
            case rules.Spread():
                ports = action.ports
            case rules.Segment():
                if len(action.ports) > rules.MAX_SEGMENT or not all(
                    0 < port < 256 for port in action.ports[1:]
                ):
                    raise ValueError(f"a segment holds {rules.MAX_SEGMENT} ports from 1 to 255")
                ports = action.ports[:1]
            case rules.Relabel():
                _within("rack", action.rack, len(self._topology.tors))
                ports = (action.port,)
            case rules.Group():
                self._group(switch, action.group)
            case rules.Follow() | rules.ToController():
                pass
            case _:
                raise TypeError(f"{action!r} is not an action")
        for port in ports:
            if not 0 < port <= self._port_counts[switch]:
                raise ValueError(f"switch {switch} has no port {port}")

    def _group(self, switch: int, group: int) -> tuple[rules.Action, ...]:
        if (switch, group) not in self._buckets:
            raise ValueError(f"switch {switch} has no group {group}; AddGroup comes first")
        return self._buckets[switch, group]


def _within(what: str, value: int, count: int) -> None:
    if not 0 <= value.__index__() < count:
        raise ValueError(f"{what} {value} is not between 0 and {count - 1}")
