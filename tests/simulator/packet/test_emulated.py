"""The packet engine against stored emulations."""

import pytest

from tests.simulator.emulated import (
    BOUNDS,
    CASES,
    PAIRS,
    agrees,
    change,
    draws,
    emulated,
    simulated,
)

# Those in bold in docs/backends.md. `tests/benchmarks/simulator_error.py` prints them.
MISSES = {
    "validate-micetrap-micetrap": ["drops"],
    "validate-baatdaat-baatdaat": ["drops"],
    "validate-baatdaat-ecmp": ["drops"],
    "validate-hedera-ecmp": ["fct_p99_s"],
    "validate-incast-ecmp": ["fct_p50_s", "fct_p99_s"],
}
IN_EVERY_DRAW = "validate-micetrap-micetrap", "drops"
MISSED_CHANGES = ["desk-hybridte"]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_it_is_within_its_bounds_but_for_a_few_drops_and_unlucky_draws(case):
    assert len(emulated(case, "drops")) == 3
    missed = [key for key in BOUNDS if not agrees(case, key)]
    assert missed == MISSES.get(str(case), [])
    for key in missed:
        mean = emulated(case, key).mean()
        error = abs(simulated(case, "packet")[key] - mean)
        if key == "drops":
            assert error <= 25
        if (str(case), key) != IN_EVERY_DRAW:
            assert min(abs(draws(case)[key] - mean)) <= BOUNDS[key] * mean
            assert not mean or error <= 1.5 * BOUNDS[key] * mean


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: str(pair[0]))
def test_a_schemes_change_from_its_baseline_is_within_ten_points_but_for_the_known_misses(pair):
    points = abs(change(pair, "packet") - change(pair, "emu"))
    assert (points > 0.1) == (str(pair[0]) in MISSED_CHANGES)
    assert points < 0.15
