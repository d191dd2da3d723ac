"""Emulates the failure that the packet engine is held to.

`python -m tests.benchmarks.emulated_recovery SEED...` needs the machine to itself.
It rewrites those seeds' rows in the fixture.
"""

import json
import sys

import testbed
from tests.emulator.test_recovery_agrees import CASE, EMULATED

KEPT = ("flows", "completed", "recovery_s", "fct_mean_s", "drops", "retransmits", "faithful")


def main(seeds):
    rows = json.loads(EMULATED.read_text()) if EMULATED.exists() else {}
    for seed in seeds:
        run = testbed.run(**CASE, seed=int(seed), backend="emu")
        rows[seed] = {key: run.summary[key] for key in KEPT}
        rows[seed]["dilation"] = run.record["scenario"]["dilation"]
        print(
            seed,
            rows[seed],
            run.summary["warnings"],
            run.record["fidelity"]["checks"]["failure_lag"],
        )
        EMULATED.write_text(json.dumps(rows, indent=2, sort_keys=True) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
