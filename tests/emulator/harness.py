"""Small emulations for tests. Their links are slow in themselves, so most need no dilation."""

import os
import sys
import tempfile
from pathlib import Path

import testbed

TESTBED = [sys.executable, "-m", "testbed"]
STOCK_MININET = Path(__file__).with_name("stock_mininet.sh")
# A machine that is itself emulated sets this, to stretch every run.
SLOWDOWN = float(os.environ.get("TESTBED_TEST_SLOWDOWN", 1))


def write_trace(folder, flows):
    """`flows` are rows of src, dst, start_s and bytes."""
    path = Path(folder, "trace.csv")
    rows = "".join(",".join(map(str, flow)) + "\n" for flow in flows)
    path.write_text("src,dst,start_s,bytes\n" + rows)
    return path


def emulate(scheme, topology, flows, *, dilation=1, deadline="60s", **flags):
    with tempfile.TemporaryDirectory() as folder:
        return testbed.run(
            scheme,
            topology=topology,
            traffic=write_trace(folder, flows),
            backend="emu",
            dilation=dilation * SLOWDOWN,
            deadline=deadline,
            **flags,
        )


def wire_time_s(payload, rate_bps):
    """1448 bytes of payload to a packet, and 66 of headers."""
    return (payload + -(-payload // 1448) * 66) * 8 / rate_bps


def link_bytes(run, after_s=0):
    """By (source, target) name, as the switches counted them."""
    late = run.links[run.links.time_s > after_s]
    return late.groupby(["src", "dst"], observed=True).bytes.sum()


def busy_links(run, least_bytes, after_s=0):
    sent = link_bytes(run, after_s)
    return set(sent[sent >= least_bytes].index)


def most_rules(run):
    return run.tables.groupby("switch", observed=True).rules.max()
