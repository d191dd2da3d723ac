"""The formats of topology files. A new one is a module and a line below."""

from testbed.topology.formats import (
    _dot,
    _edge_list,
    _gml,
    _graphml,
    _hpcc,
    _miniedit,
    _mininet,
    _netbench,
    _node_link,
    _repetita,
    _sndlib,
)
from testbed.topology.formats._format import Format

FORMATS: dict[str, Format] = {  # in the order in which they are tried
    "mininet": _mininet.FORMAT,
    "graphml": _graphml.FORMAT,
    "miniedit": _miniedit.FORMAT,
    "json": _node_link.FORMAT,
    "dot": _dot.FORMAT,
    "gml": _gml.FORMAT,
    "repetita": _repetita.FORMAT,
    "netbench": _netbench.NETBENCH,
    "floodns": _netbench.FLOODNS,
    "sndlib": _sndlib.FORMAT,
    "edges": _edge_list.FORMAT,
    "hpcc": _hpcc.FORMAT,
}
