#!/bin/bash
# The first process of fresh namespaces: sets up what a user of stock Mininet has, and runs a command.
# Usage: stock_mininet.sh PYTHON FOLDER CONTROLLER_FLAGS COMMAND...
set -eu
python=$1 folder=$2
read -ra flags <<<"$3"
shift 3
cd "$folder"
mount -t tmpfs tmpfs /run
mount -o bind,ro /proc/sys /proc/sys # Mininet would raise limits for the whole machine
mkdir /run/openvswitch
ip link set lo up
ulimit -n "$(ulimit -Hn)"
export HOME=$folder OVS_LOGDIR=$folder OVS_DBDIR=$folder
ovsdb-tool create conf.db
ovsdb-server conf.db --remote=punix:/run/openvswitch/db.sock --detach -vconsole:off -vsyslog:off
ovs-vsctl --no-wait init
ovs-vswitchd --pidfile --detach -vconsole:off -vsyslog:off
"$python" -m testbed controller --reports reports.sock "${flags[@]}" 2>controller.log &
until grep -q Listening controller.log; do
    kill -0 $! # fails, and so ends the script, if the controller has gone
    sleep 0.1
done
mkfifo /run/no-input
# When mn fails it deletes files in /tmp, so it gets our folder as its /tmp.
unshare --mount sh -c 'mount --bind . /tmp && cd /tmp && HOME=/tmp exec "$@"' - "$@" <>/run/no-input
