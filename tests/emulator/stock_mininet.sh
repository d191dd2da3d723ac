#!/bin/bash
# The first process of fresh namespaces: one ordinary Open vSwitch, `testbed controller`, stock mn.
# Arguments: a Python with testbed, a scratch folder with topology.py and commands, the controller's flags.
set -eu
python=$1 folder=$2
shift 2
cd "$folder"
mount -t tmpfs tmpfs /run
mount -o bind,ro /proc/sys /proc/sys # mn would raise limits for the whole machine
mkdir /run/openvswitch
ip link set lo up
export HOME=$folder OVS_LOGDIR=$folder OVS_DBDIR=$folder
ovsdb-tool create conf.db
ovsdb-server conf.db --remote=punix:/run/openvswitch/db.sock --detach -vconsole:off -vsyslog:off
ovs-vsctl --no-wait init
ovs-vswitchd --pidfile --detach -vconsole:off -vsyslog:off
"$python" -m testbed controller --reports reports.sock "$@" 2>controller.log &
until grep -q Listening controller.log; do sleep 0.1; done
mount -t tmpfs tmpfs /tmp # where mn deletes files if it fails; our folder stays the current one
mkfifo /run/no-input
/usr/bin/python3 /usr/bin/mn --custom topology.py --topo testbed --switch ovs,datapath=user \
    --controller remote,ip=127.0.0.1,port=6653 --wait --test none --post commands <>/run/no-input
