"""Equal-cost multi-path routing."""

from testbed.control import Commands, Install, Output, Rule, Scheme, Spread, Start, ToHost, ToRack


class Ecmp(Scheme):
    """Each switch hashes a flow onto one of its shortest-path ports."""

    scenario_table = "ecmp"

    def on_start(self, event: Start) -> Commands:
        net = self.topology
        for rack, tor in enumerate(net.tors):
            for host in net.hosts_in(rack):
                yield Install(tor, Rule(ToHost(host), Output(net.host_port(host))))
            match = ToRack(rack)
            for switch in net.switches:
                if switch != tor:
                    yield Install(switch, Rule(match, Spread(self.ports(switch, tor))))

    def ports(self, switch: int, tor: int) -> tuple[int, ...]:
        """The ports that share the flows to a rack. One that is named twice gets two shares."""
        return self.topology.next_ports(switch, tor)
