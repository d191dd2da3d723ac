#!/bin/bash
# The half of run.sh that runs in the virtual machine.
# Usage: guest.sh VENV PYTHON_PREFIX [PYTEST_FLAG...]
set -euo pipefail
venv=$1 prefix=$2
shift 2
export PATH=$venv/bin:/usr/sbin:/usr/bin:/sbin:/bin

# The root file system is not cached, which makes importing NumPy take a minute.
mkdir /run/cached
mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 cached /run/cached
for folder in /usr/{bin,sbin,lib/x86_64-linux-gnu} "$prefix"/lib/python3.* "$PWD" "$venv"; do
    mount --bind "/run/cached$folder" "$folder"
done
cd "$PWD"

# Without KVM everything is some tens of times slower, so the tests stretch their runs.
CI=true TESTBED_TEST_SLOWDOWN=4 exec python -m pytest -m kernel -v --durations=3 \
    -p no:cacheprovider -p no:hypothesispytest tests/emulator/test_{physics,rules,schemes}.py "$@"
