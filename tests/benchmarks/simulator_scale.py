"""Whole commands on the HybridTE paper's scenario: their time and their peak memory.

    python tests/benchmarks/simulator_scale.py [packet] [schemes] [csv]

`packet` runs 6 s and then the whole minute on the packet engine. `schemes` runs 3 s of each scheme
that leans on Python, and `csv` the whole minute from a file, on the flow engine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PAPER = "run --scenario hybridte-paper"
SCHEMES = "hsr", "micetrap", "reactive", "baatdaat", "cheetahflow"


def measure(label, arguments, folder):
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "testbed", *arguments.split(), "--out", f"{out}/run"]
        began = time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - began
    assert status == 0, f"testbed {arguments} failed"
    if label:
        print(f"{label}: {wall_s:.1f} s, {usage.ru_maxrss / 1000:.0f} MB", flush=True)
    return wall_s


def packet(folder):
    command = f"{PAPER} --backend packet --scheme hybridte --load 1.5 --duration"
    measure("", f"{command} 1ms", folder)  # compiles
    short, whole = (
        measure(f"packet, {time}", f"{command} {time}", folder) for time in ("6s", "60s")
    )
    print(f"ten times the duration takes {whole / short:.1f} times as long")


def schemes(folder):
    measure("", "run --backend sim", folder)
    for scheme in SCHEMES:
        measure(scheme, f"{PAPER} --backend sim --scheme {scheme} --duration 3s", folder)


def csv(folder):
    measure("", "run --backend sim", folder)
    file = Path(folder, "flows.csv")
    write = f"traffic generate dct2gen --topology clos-1440 --duration 60s --out {file}"
    subprocess.run(
        [sys.executable, "-m", "testbed", *write.split()], check=True, capture_output=True
    )
    measure("ecmp from a CSV", f"{PAPER} --backend sim --scheme ecmp --traffic {file}", folder)


def main():
    cases = {case.__name__: case for case in (packet, schemes, csv)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(cases)}; default: all")
    with tempfile.TemporaryDirectory() as folder:
        for name in parser.parse_args().cases or cases:
            cases[name](folder)


if __name__ == "__main__":
    main()
