"""Replays a trace in SimGrid and prints its speed as JSON. `simulator_speed.py` starts it.

It needs nothing but SimGrid's bindings, so it also runs under the system's Python.
"""

import json
import sys
import time
from pathlib import Path

import simgrid


def main():
    platform, trace = sys.argv[1:3]
    flows = json.loads(Path(trace).read_text())
    # Plain max-min sharing, which is SimGrid's cheapest model and the nearest to ours.
    options = ["network/model:CM02", "network/crosstraffic:0", "network/TCP-gamma:1e15"]
    engine = simgrid.Engine(["replay", "--log=root.thres:error", *(f"--cfg={o}" for o in options)])
    engine.load_platform(platform)
    hosts = {host.name: host for host in engine.all_hosts}
    transfers = []

    def replay():
        for src, dst, start_s, size in flows:
            simgrid.this_actor.sleep_until(start_s)
            transfers.append(simgrid.Comm.sendto_async(hosts[src], hosts[dst], size))
        for transfer in transfers:
            transfer.wait()

    simgrid.Actor.create("replay", hosts["h0"], replay)
    began = time.perf_counter()
    engine.run()
    wall_s = time.perf_counter() - began
    fct_s = sum(t.finish_time - flow[2] for t, flow in zip(transfers, flows, strict=True))
    result = {"wall_s": wall_s, "fct_mean_s": fct_s / len(flows)}
    print(json.dumps(result | {"version": simgrid.simgrid_version}))


if __name__ == "__main__":
    main()
