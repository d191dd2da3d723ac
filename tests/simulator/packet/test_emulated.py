"""The packet engine against stored emulations."""

import pytest

from tests.simulator.emulated import (
    BOUNDS,
    CASES,
    PAIRS,
    agrees,
    change,
    emulated,
    is_emulated,
    simulated,
)

# Those in bold in docs/backends.md. `tests/benchmarks/simulator_error.py` prints them.
MISSES = {
    "desk-hybridte": ["fct_mean_s", "fct_p50_s", "fct_p99_s", "drops"],
    "validate-hybridte-hybridte": ["fct_mean_s", "fct_p99_s", "drops"],
    "validate-micetrap-micetrap": ["drops"],
    "validate-baatdaat-baatdaat": ["drops"],
    "validate-hedera-ecmp": ["fct_p99_s"],
    "validate-incast-ecmp": ["fct_p99_s"],
}
MISSED_CHANGES = ["desk-hybridte", "validate-hybridte-hybridte"]


@pytest.mark.parametrize("case", list(filter(is_emulated, CASES)), ids=str)
def test_it_is_within_its_bounds_but_for_the_known_misses(case):
    missed = [key for key in BOUNDS if not agrees(case, key)]
    assert missed == MISSES.get(str(case), [])
    for key in missed:
        mean = emulated(case, key).mean()
        few = 30 if key == "drops" else 0  # one run dropped nothing
        assert simulated(case, "packet")[key] == pytest.approx(mean, rel=2.5 * BOUNDS[key], abs=few)


@pytest.mark.parametrize("pair", [p for p in PAIRS if is_emulated(*p)], ids=lambda p: str(p[0]))
def test_a_schemes_change_from_its_baseline_is_within_ten_points_but_for_the_known_misses(pair):
    simulated_change, emulated_change = change(pair, "packet"), change(pair, "emu")
    points = abs(simulated_change - emulated_change)
    assert (points > 0.1) == (str(pair[0]) in MISSED_CHANGES)
    assert points < 0.35
