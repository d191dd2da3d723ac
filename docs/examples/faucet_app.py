"""Starts Faucet with every port of the run's network in one VLAN. The network must be a tree.

testbed run --topology leafspine,spines=1 --arp real \
    --controller-command 'faucet-env/bin/python docs/examples/faucet_app.py'
"""

import json
import os
import sys
import tempfile
from pathlib import Path

network = json.loads(Path(os.environ["TESTBED_TOPOLOGY"]).read_text())
ports = [(host["dpid"], host["port"]) for host in network["hosts"]]
ports += [(link[end], link[f"{end}_port"]) for link in network["links"] for end in "ab"]
switches = {
    switch["name"]: {
        "dp_id": switch["dpid"],
        "hardware": "Open vSwitch",
        "interfaces": {
            f"port{port}": {"number": port, "native_vlan": "all"}
            for dpid, port in ports
            if dpid == switch["dpid"]
        },
    }
    for switch in network["switches"]
}

# It has no name, and so goes when Faucet does. JSON is YAML too.
with tempfile.TemporaryFile("w") as config:
    json.dump({"vlans": {"all": {"vid": 100}}, "dps": switches}, config)
    config.flush()
    os.set_inheritable(config.fileno(), True)
    os.environ["FAUCET_CONFIG"] = f"/proc/self/fd/{config.fileno()}"
    os.environ.update(FAUCET_LOG="STDERR", FAUCET_EXCEPTION_LOG="STDERR")
    manager = Path(sys.executable).with_name("osken-manager")
    port = os.environ["TESTBED_PORT"]
    os.execl(manager, manager, f"--ofp-tcp-listen-port={port}", "faucet.faucet")
