"""The formats of trace files. A new one is a small reader and a line below."""

from testbed.traffic.formats import _bare, _coflow, _counted, _hedera, _htsim, _named
from testbed.traffic.formats._format import Format

FORMATS: dict[str, Format] = {  # in the order in which they are tried
    "hedera": _hedera.FORMAT,
    "htsim": _htsim.FORMAT,
    "native": _named.FORMAT,
    "ns3-rdma": _counted.NS3_RDMA,
    "conweave": _counted.CONWEAVE,
    "hpcc": _counted.HPCC,
    "coflow": _coflow.FORMAT,
    "floodns": _bare.FLOODNS,
    "opera": _bare.OPERA,
    "dct2gen": _bare.DCT2GEN,
}
