"""Writes topologies as GraphML, which keeps everything, or for the HPCC simulator."""

import io

from testbed.topology._model import Topology


def graphml_file(topology: Topology) -> str:
    import networkx as nx

    graph = nx.MultiGraph()
    for node in range(topology.n_switches + topology.n_hosts):
        kind = "switch" if node < topology.n_switches else "host"
        graph.add_node(node, label=topology.node_name(node), kind=kind)
    for index, (a, b, wire) in enumerate(topology.cables):
        rate, delay, buffer = float(wire.rate_bps), float(wire.delay_s), wire.buffer_packets
        marks = {"ecn_packets": wire.ecn_packets} if wire.ecn_packets else {}
        graph.add_edge(a, b, index, rate_bps=rate, delay_s=delay, buffer_packets=buffer, **marks)
    file = io.BytesIO()
    nx.write_graphml_xml(graph, file, named_key_ids=True)
    return file.getvalue().decode()


def hpcc_file(topology: Topology) -> str:
    """Hosts keep their numbers and switches follow. The format has no buffers and no names."""
    hosts, switches = topology.n_hosts, topology.n_switches
    nodes = hosts + switches
    lines = [
        f"{nodes} {switches} {len(topology.cables)}",
        " ".join(str(hosts + switch) for switch in topology.switches),
    ]
    for a, b, wire in topology.cables:
        rate, delay = f"{wire.rate_bps / 1e9:.15g}Gbps", f"{wire.delay_s * 1e9:.15g}ns"
        lines.append(f"{(a + hosts) % nodes} {(b + hosts) % nodes} {rate} {delay} 0")
    return "\n".join(lines) + "\n"
