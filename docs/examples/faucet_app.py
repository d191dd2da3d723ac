"""Starts Faucet with every port of the run's network in one VLAN. The network must be a tree.

testbed run --topology leafspine,spines=1 --arp real \
    --controller-command 'faucet-env/bin/python docs/examples/faucet_app.py'
"""

import json
import os
import sys
import tempfile
from pathlib import Path

described = Path(os.environ["TESTBED_TOPOLOGY"])
network = json.loads(described.read_text())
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

# The topology's folder goes when the run does, but under sudo it is not ours. JSON is YAML too.
folder = described.parent if os.access(described.parent, os.W_OK) else None
with tempfile.NamedTemporaryFile("w", suffix=".yaml", dir=folder, delete=False) as config:
    json.dump({"vlans": {"all": {"vid": 100}}, "dps": switches}, config)
os.environ.update(FAUCET_CONFIG=config.name, FAUCET_LOG="STDERR", FAUCET_EXCEPTION_LOG="STDERR")
manager = Path(sys.executable).with_name("osken-manager")
os.execl(manager, manager, f"--ofp-tcp-listen-port={os.environ['TESTBED_PORT']}", "faucet.faucet")
