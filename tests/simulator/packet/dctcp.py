"""Long DCTCP flows into one host, for the tests and for the benchmark against ns-3."""

from typing import NamedTuple

from tests.simulator.jobs import make_job


class Case(NamedTuple):
    senders: int
    rate: str
    delay: str
    threshold: int


# The thresholds are those of the DCTCP paper for each rate (Alizadeh et al., 2010).
CASES = [
    Case(2, "1Gbps", "25us", 20),
    Case(8, "1Gbps", "25us", 20),
    Case(2, "10Gbps", "25us", 65),
    Case(8, "10Gbps", "25us", 65),
]


def bottleneck_job(senders, rate, delay, threshold, control="dctcp"):
    length_s = {"1Gbps": 0.5, "10Gbps": 0.1}[rate]
    flows = [(sender, 0, 0, 0, length_s) for sender in range(1, senders + 1)]
    topology = f"star,hosts={senders + 1},rate={rate},delay={delay},ecn={threshold},buffer=250"
    tcp = {"congestion_control": control}
    return make_job(flows, topology=topology, tcp=tcp, interval=length_s / 1000)


def steady(samples):
    """Without slow start, and without the end."""
    return samples[len(samples) // 5 : -1]
