"""The packet engine recovers from a failure as the emulator did.

`tests/benchmarks/emulated_recovery.py` makes the emulator's figures.
"""

import json
from pathlib import Path
from statistics import mean

import pytest

import testbed

CASE = {
    "scheme": "ecmp",
    "topology": "leafspine,leaves=4,spines=3,hosts=2,rate=1Gbps",
    "traffic": "stride,step=2,size=3MB",
    "fail": "tor2-spine0@11ms..25ms",
}
EMULATED = Path(__file__).with_name("emulated_recovery.json")


def test_recovery_time_and_mean_fct_agree_within_15_percent_over_three_seeds():
    emulated = json.loads(EMULATED.read_text())
    assert list(emulated) == ["1", "2", "3"]
    assert all(row["faithful"] for row in emulated.values())
    simulated = [testbed.run(**CASE, seed=int(s), backend="packet").summary for s in emulated]
    for figure in ("recovery_s", "fct_mean_s"):
        expected = mean(row[figure] for row in emulated.values())
        assert mean(row[figure] for row in simulated) == pytest.approx(expected, rel=0.15)
