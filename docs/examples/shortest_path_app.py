"""A reactive shortest-path app, to try `--controller-command` with. It runs on os-ken or Ryu.

testbed run --controller-command 'python docs/examples/shortest_path_app.py {port}'
"""

import json
import os
import sys

try:
    from os_ken import cfg
    from os_ken.base.app_manager import AppManager
    from os_ken.base.app_manager import OSKenApp as App
    from os_ken.controller import handler, ofp_event
    from os_ken.lib import hub
    from os_ken.ofproto import ofproto_v1_3 as ofp
    from os_ken.ofproto import ofproto_v1_3_parser as of
except ImportError:
    from ryu.base.app_manager import RyuApp as App
    from ryu.controller import handler, ofp_event
    from ryu.ofproto import ofproto_v1_3 as ofp
    from ryu.ofproto import ofproto_v1_3_parser as of


def ports_towards(host, links):
    """For each switch, its port on a shortest path to the host."""
    ports, frontier = {host["dpid"]: host["port"]}, [host["dpid"]]
    for reached in frontier:
        for link in links:
            for near, far in ("ab", "ba"):
                if link[near] == reached and link[far] not in ports:
                    ports[link[far]] = link[far + "_port"]
                    frontier.append(link[far])
    return ports


def add_rule(switch, priority, match, action):
    apply = of.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [action])
    switch.send_msg(of.OFPFlowMod(switch, priority=priority, match=match, instructions=[apply]))


class ShortestPath(App):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        with open(os.environ["TESTBED_TOPOLOGY"]) as file:  # noqa: PTH123
            network = json.load(file)
        links = [link for link in network["links"] if not link.get("down")]
        self.ports = {h["mac"]: ports_towards(h, links) for h in network["hosts"]}

    @handler.set_ev_cls(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def on_connect(self, event):
        to_controller = of.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)
        add_rule(event.msg.datapath, 0, of.OFPMatch(), to_controller)

    @handler.set_ev_cls(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def on_packet_in(self, event):
        switch, frame = event.msg.datapath, event.msg.data
        mac = frame[:6].hex(":")
        if mac in self.ports:
            output = of.OFPActionOutput(self.ports[mac][switch.id])
            add_rule(switch, 1, of.OFPMatch(eth_dst=mac), output)
            in_port = event.msg.match["in_port"]
            switch.send_msg(of.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, in_port, [output], frame))


if __name__ == "__main__":  # os-ken 5 has no launcher of its own
    import os_ken.controller.controller  # noqa: F401 (it registers the options)

    cfg.CONF(["--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={sys.argv[1]}"])
    manager = AppManager.get_instance()
    manager.load_apps([__name__])
    hub.joinall(manager.instantiate_apps(**manager.create_contexts()))
