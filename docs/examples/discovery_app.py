"""An app that is told nothing: it finds links by LLDP and hosts by ARP, and mends its routes when
a port goes down. It runs on os-ken or Ryu.

testbed run --arp real --fail agg0-core0@2ms \
    --controller-command 'python docs/examples/discovery_app.py {port}'
"""

import logging
import struct
import sys
from importlib import import_module
from importlib.util import find_spec

FRAMEWORK = "os_ken" if find_spec("os_ken") else "ryu"
apps, handler, events, ofp, of = (
    import_module(f"{FRAMEWORK}.{name}")
    for name in (
        "base.app_manager",
        "controller.handler",
        "controller.ofp_event",
        "ofproto.ofproto_v1_3",
        "ofproto.ofproto_v1_3_parser",
    )
)

# To the nearest bridge: the datapath id as the chassis, the port, a time to live, and the end
LLDP = struct.Struct("!14s3sQ3sI6s")
LLDP_HEADER = bytes.fromhex("0180c200000e 020000000000 88cc")
ARP = struct.Struct("!6s6s8sH6s4s6s4s")
ARP_FOR_IPV4 = bytes.fromhex("0806 0001 0800 06 04")
REQUEST, REPLY = 1, 2


def send(switch, port, frame):
    output = [of.OFPActionOutput(port)]
    switch.send_msg(of.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, output, frame))


def forward(switch, priority, port, **fields):
    output = [of.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)]
    rule = {"priority": priority, "match": of.OFPMatch(**fields)}
    apply = of.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, output)
    switch.send_msg(of.OFPFlowMod(switch, instructions=[apply], **rule))


def probe(switch, port):
    fields = b"\x02\x09\x07", switch.id, b"\x04\x05\x07", port, b"\x06\x02\x00\x78\x00\x00"
    send(switch, port, LLDP.pack(LLDP_HEADER, *fields))


class Discovery(apps.OSKenApp if FRAMEWORK == "os_ken" else apps.RyuApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.switches = {}  # by datapath id
        self.links = {}  # from a (datapath id, port) to the one at the cable's other end
        self.hosts = {}  # from an address to its MAC, datapath id and port
        self.routes = {}  # from a (datapath id, MAC) to the port that its rule has

    @handler.set_ev_cls(events.EventOFPStateChange, handler.MAIN_DISPATCHER)
    def on_connect(self, event):
        switch = self.switches[event.datapath.id] = event.datapath
        forward(switch, 0, ofp.OFPP_CONTROLLER)
        switch.send_msg(of.OFPBarrierRequest(switch))

    @handler.set_ev_cls(events.EventOFPBarrierReply, handler.MAIN_DISPATCHER)
    def on_ready(self, event):
        """Of a cable's two switches, the later one's probe is sure to be heard."""
        switch = event.msg.datapath
        for port in switch.ports:
            if port < ofp.OFPP_MAX:
                probe(switch, port)

    @handler.set_ev_cls(events.EventOFPPortStatus, handler.MAIN_DISPATCHER)
    def on_port_status(self, event):
        switch, port = event.msg.datapath, event.msg.desc
        if not port.state & ofp.OFPPS_LINK_DOWN:
            probe(switch, port.port_no)
        elif far := self.links.pop((switch.id, port.port_no), None):
            del self.links[far]
            self.logger.info("lost the link from switch %d to switch %d", switch.id, far[0])
            self.route()

    @handler.set_ev_cls(events.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def on_packet_in(self, event):
        switch, port, frame = event.msg.datapath, event.msg.match["in_port"], event.msg.data
        if frame.startswith(LLDP_HEADER):
            near, far = (switch.id, port), LLDP.unpack_from(frame)[2:5:2]
            self.links.update({near: far, far: near})
            self.route()
        elif frame[12:20] == ARP_FOR_IPV4:
            *_, operation, mac, address, _, wanted = ARP.unpack_from(frame)
            if address not in self.hosts:
                self.hosts[address] = mac, switch.id, port
                self.route()
            if operation == REQUEST and wanted != address and wanted in self.hosts:
                its = self.hosts[wanted][0]
                send(
                    switch, port, ARP.pack(mac, its, ARP_FOR_IPV4, REPLY, its, wanted, mac, address)
                )

    def route(self):
        """A tree of shortest paths to each host. Hosts take turns among equal next hops."""
        for turn, (mac, home, host_port) in enumerate(self.hosts.values()):
            level, reached = {home: [host_port]}, set()
            while level:
                reached.update(level)
                for dpid, ports in level.items():
                    if self.routes.get((dpid, mac)) not in ports:
                        port = self.routes[dpid, mac] = ports[turn % len(ports)]
                        forward(self.switches[dpid], 1, port, eth_dst=mac.hex(":"))
                nearer, level = level, {}
                for (dpid, port), (far, _) in sorted(self.links.items()):
                    if far in nearer and dpid not in reached:
                        level.setdefault(dpid, []).append(port)


if __name__ == "__main__":  # os-ken 5 has no launcher of its own
    import_module(f"{FRAMEWORK}.controller.controller")  # it registers the options
    options = ["--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={sys.argv[1]}"]
    import_module(f"{FRAMEWORK}.cfg").CONF(options)
    logging.basicConfig(level="INFO")
    manager = apps.AppManager.get_instance()
    manager.load_apps([__name__])
    threads = manager.instantiate_apps(**manager.create_contexts())
    import_module(f"{FRAMEWORK}.lib.hub").joinall(threads)
