"""The formats of topology files, one to a module. A new one is a module and a line below."""

from testbed.topology.formats import _gml, _graphml, _hpcc, _mininet
from testbed.topology.formats._format import Format

FORMATS: dict[str, Format] = {  # in the order in which they are tried
    "mininet": _mininet.FORMAT,
    "graphml": _graphml.FORMAT,
    "gml": _gml.FORMAT,
    "hpcc": _hpcc.FORMAT,
}
