"""Equal-cost multi-path routing."""

from testbed.control import Commands, Install, Output, Rule, Scheme, Spread, Start, ToHost, ToRack


class Ecmp(Scheme):
    """Each switch hashes a flow onto one of its shortest-path ports."""

    def on_start(self, event: Start) -> Commands:
        net = self.topology
        for rack, tor in enumerate(net.tors):
            for host in net.hosts_in(rack):
                yield Install(tor, Rule(ToHost(host), Output(net.host_port(host))))
            for switch in net.switches:
                if ports := tuple(net.port(switch, hop) for hop in net.next_hops(switch, tor)):
                    yield Install(switch, Rule(ToRack(rack), Spread(ports)))
