"""Plain reactive OpenFlow: the controller sets up every connection."""

import numpy as np
from pydantic import Field

from testbed.control import (
    Anything,
    Command,
    Commands,
    Flow,
    Install,
    PacketIn,
    Parameters,
    Period,
    Rule,
    Scheme,
    Start,
    Time,
    ToController,
    Topology,
)
from testbed.schemes._routes import Route, Routes

EXACT = 1


class Reactive(Scheme):
    """A packet-in for every connection, answered with exact rules along a shortest path."""

    class Params(Parameters):
        idle: Period = Field(10.0, description="an exact rule expires after this silence")
        hard: Time = Field(30.0, description="an exact rule expires at this age; 0 for never")

    params: Params

    def __init__(self, topology: Topology, params: Params, rng: np.random.Generator) -> None:
        super().__init__(topology, params, rng)
        self.routes = Routes(topology, salt=int(rng.integers(2**31)))

    def on_start(self, event: Start) -> Commands:
        for switch in self.topology.switches:
            yield Install(switch, Rule(Anything(), ToController()))

    def on_packet_in(self, event: PacketIn) -> Commands:
        """From the first switch, set up both directions at once, each on a path of its own."""
        flow, routes = event.flow, self.routes
        if event.switch != routes.tor[flow.src]:  # a rule further on has expired
            return self.set_up(flow, routes.between(event.switch, routes.tor[flow.dst]))
        reverse = flow.reverse()
        return self.set_up(reverse, routes.of(reverse)) + self.set_up(flow, routes.of(flow))

    def set_up(self, flow: Flow, choices: list[Route]) -> list[Command]:
        route = self.routes.pick(choices, flow.src, flow.dst, flow.src_port, flow.dst_port)
        actions = self.routes.outputs(route, flow.dst)
        idle_s, hard_s = self.params.idle, self.params.hard
        return [
            Install(switch, Rule(flow, actions[switch], EXACT, idle_s, hard_s))
            for switch in reversed(route.switches)
        ]
