import math

import numpy as np
import pytest

from testbed import InputError, RunError
from testbed import control as c
from testbed.control._runtime import Runtime, handles
from tests.schemes.networks import build

K4 = build("fattree", k=4)
GROUP = c.AddGroup(0, 1, (c.Output(3), c.Output(4)))
ANY, OUT = c.Anything(), c.Output(1)


def runtime(seed=1, **methods):
    scheme = type("Mine", (c.Scheme,), methods)
    return Runtime(scheme, scheme.Params(), K4, seed)


def answer(*commands):
    return runtime(on_start=lambda self, event: commands).handle(c.Start(0))


def install(match=ANY, action=OUT, **options):
    return c.Install(0, c.Rule(match, action, **options))


def test_each_event_reaches_its_own_handler():
    flow, stats = c.Flow(0, 1, 1, 1), c.RuleStats(0, ANY, 0, 1, 0, 0)
    events = {
        "on_start": c.Start(0),
        "on_timer": c.Tick(0, "", np.zeros(0), []),
        "on_packet_in": c.PacketIn(0, 0, flow),
        "on_elephant": c.Elephant(0, flow),
        "on_rule_expired": c.RuleExpired(0, stats),
        "on_host_moved": c.HostMoved(0, 0, 1, 1),
    }
    for name, event in events.items():
        scheme = type("Mine", (c.Scheme,), {name: lambda self, event: [GROUP]})
        listening = Runtime(scheme, scheme.Params(), K4, 1)
        assert [other for other in events.values() if listening.handle(other)] == [event]
        assert [other for other in events.values() if handles(scheme, type(other))] == [event]


def test_a_handler_may_return_nothing_or_a_generator():
    assert runtime(on_start=lambda self, event: None).handle(c.Start(0)) == []
    commands = [GROUP, GROUP, install(action=c.Group(1)), c.SetWeights(0, 1, (0, 1))]
    assert runtime(on_start=lambda self, event: iter(commands)).handle(c.Start(0)) == commands


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("drop", "not a command"),
        (c.Install(20, c.Rule(ANY, OUT)), "switch 20 is not between 0 and 19"),
        (c.Install(-1, c.Rule(c.Flow(0, 1, 1, 1), OUT)), "switch -1"),
        (c.Remove(0, c.ToRack(8)), "rack 8"),
        (install(c.Flow(0, 16, 1, 1)), "host 16"),
        (install(c.ToHost(-1)), "host -1"),
        (install("tcp"), "not a match"),
        (install(action=3), "not an action"),
        (install(c.Flow(0, 1, 1, 1), c.Output(5)), "no port 5"),
        (install(action=c.Spread(())), "names no port"),
        (install(action=c.Spread((1, 0))), "no port 0"),
        (install(action=c.Segment((1,) * 7)), "holds 6 ports"),
        (install(action=c.Segment((1, 256))), "1 to 255"),
        (install(action=c.Follow()), "needs the match Tagged"),
        (install(action=c.Group(2)), "AddGroup comes first"),
        (install(priority=1001), "priority 1001"),
        (install(c.Flow(0, 1, 1, 1), idle_s=-1), "negative"),
        (install(hard_s=math.nan), "timeout"),
        (install(action=c.ToController(), per_flow_idle_s=1), "leave entries behind"),
        (c.AddGroup(0, 1, (OUT,)), "other buckets"),
        (c.AddGroup(0, 2, ()), "needs buckets"),
        (c.SetWeights(0, 1, (1,)), "one weight for each bucket"),
        (c.SetWeights(0, 1, (0, 0)), "not all zero"),
        (c.SetWeights(0, 1, (1, math.nan)), "finite"),
        (c.Announce(0, 8), "rack 8"),
        (c.Timer(0), "must be positive"),
        (c.Timer(1, rules_at=[20]), "switch 20"),
    ],
)
def test_a_bad_command_fails_the_run_and_names_the_handler_and_the_cause(command, cause):
    with pytest.raises(RunError, match=rf"^Mine\.on_start gave .*{cause}"):
        answer(GROUP, command)


def test_an_exception_in_a_generator_is_traced_to_its_line():
    def on_start(self, event):
        yield GROUP
        raise KeyError("rack")

    line = on_start.__code__.co_firstlineno + 2
    with pytest.raises(RunError, match=rf"Mine\.on_start raised KeyError.*runtime.py, line {line}"):
        runtime(on_start=on_start).handle(c.Start(0))


def test_a_refusal_stays_bad_input():
    def refuse(*_):
        raise InputError("needs pods")

    with pytest.raises(InputError, match=r"^needs pods$"):
        runtime(__init__=refuse)


def test_randomness_follows_the_seed_and_readings_that_are_not_finite_are_left_out():
    def readings(self):
        return {"draw": self.rng.random(), "undefined": math.nan}

    first, again, other = (runtime(seed, readings=readings).readings() for seed in (1, 1, 2))
    assert first == again != other and list(first) == ["draw"]
