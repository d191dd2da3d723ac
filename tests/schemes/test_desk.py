"""The desk scenario's scaled-down parameters let each scheme's mechanism fire."""

import pytest

import testbed


@pytest.mark.parametrize(
    ("scheme", "reading"),
    [
        ("hybridte", "reroutes"),
        ("hedera", "reroutes"),
        ("micetrap", "weight_updates"),
        ("baatdaat", "detour_choices"),
        ("hsr", "flows_routed"),
        ("cheetahflow", "frequent_pairs_max"),
        ("cheetahflow", "withdrawals"),
    ],
)
def test_the_mechanism_fires_and_every_flow_completes_despite_a_restart(scheme, reading):
    options = {"controller.restart_at": "15ms"}
    summary = testbed.run(scheme, load=1.5, backend="sim", set=options).summary
    assert summary["scheme_readings"][reading] > 0
    assert summary["completed"] == summary["flows"]
