"""The wait that the emulator announces, beside the wait that follows.

python -m tests.benchmarks.emulator_waits [NAME...]
"""

import sys
import time

from testbed.control._job import Silent
from testbed.emulator._backend import MAX_WALL_S, Emulation
from testbed.scenario._prepare import prepare
from testbed.scenario._resolve import resolve_scenario

SCENARIOS = {
    "main": {"scheme": "hybridte", "load": 1.5},
    "640-hosts": {"topology": "clos,pods=8,racks=4,hosts=20", "traffic": "permutation,size=5kB"},
    "one-flow": {"topology": "star,hosts=2", "traffic": "pair,size=1MB"},
    "incast": {"topology": "star,hosts=33", "traffic": "incast,size=10kB"},
    "single-paths": {"scheme": "ospf", "topology": "k4", "traffic": "permutation,size=300kB"},
    "backlogged": {"scheme": "hedera", "topology": "k4", "traffic": "stride,step=8,stop=3ms"},
    "delays": {"topology": "k4,delay=200us", "traffic": "permutation,size=100kB"},
    "reactive": {
        "scheme": "reactive",
        "topology": "k4",
        "traffic": "poisson,size=20kB,flows=40",
        "duration": "1ms",
    },
    "k8": {"topology": "k8", "traffic": "permutation,size=30kB"},
    "web-search": {
        "scheme": "baatdaat",
        "topology": "leafspine",
        "traffic": "websearch,scale=0.05,utilization=0.4",
        "duration": "5ms",
    },
}


def plan(name):
    job = prepare(resolve_scenario(None, {"scheme": "ecmp"} | SCENARIOS[name]))
    return Emulation(job, None, "auto", None)


if __name__ == "__main__":
    for name in sys.argv[1:] or SCENARIOS:
        emulation = plan(name)
        expected_s, began = emulation.expected_wall_s(MAX_WALL_S), time.monotonic()
        measured = emulation.run(Silent())
        took_s = time.monotonic() - began
        print(
            f"{name:<13} expected {expected_s:5.1f} s, took {took_s:5.1f} s "
            f"({took_s / expected_s:.2f}); start-up "
            f"{measured.details['emulator']['start_up_wall_s']:.1f} s, traffic "
            f"{measured.end_s * measured.dilation:.1f} s at dilation {measured.dilation:g}",
            *measured.warnings,
            flush=True,
        )
