#!/bin/bash
# Runs the tests marked `kernel` on Debian's own kernel under QEMU, for machines whose kernel has
# no Open vSwitch module or netem. The guest sees this machine's files read-only and has no network.
# Usage: run.sh VENV [PYTEST_FLAG...]
set -euo pipefail
venv=$1
shift
cd "$(dirname "$0")/../.."
export PATH=$venv/bin:$PATH:/usr/sbin:/sbin

package=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2; exit }')
release=${package#linux-image-}
root=$venv/kernels/$release
if [ ! -e "$root/lib/modules/$release/modules.dep" ]; then
    mkdir -p "$root"
    (cd "$root" && apt-get download -qq "$package" && dpkg-deb -x ./*.deb . && rm ./*.deb)
    [ -e "$root/lib" ] || ln -s usr/lib "$root/lib"
    depmod -b "$root" "$release"
fi

# Without KVM everything is some tens of times slower, so the tests stretch their runs.
pytest=(python -m pytest -m kernel -p no:cacheprovider -p no:hypothesispytest -v --durations=3)
pytest+=(tests/emulator/test_{physics,rules,schemes}.py "$@")
timeout 3600 vng --run "$root/boot/vmlinuz-$release" --disable-kvm --disable-microvm --force-9p \
    --cpus "$(nproc)" --memory 3G --user root \
    --exec "CI=true TESTBED_TEST_SLOWDOWN=4 PATH=$(printf %q "$PATH") $(printf '%q ' "${pytest[@]}")"
