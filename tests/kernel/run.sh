#!/bin/bash
# Runs the tests marked `kernel` on Debian's own kernel under QEMU, for machines whose kernel has
# no Open vSwitch module or netem. The guest sees this machine's files read-only and has no network.
# Usage: [USERS=root,ordinary] run.sh VENV [PYTEST_FLAG...]
set -euo pipefail
venv=$1
shift
cd "$(dirname "$0")/../.."
if [[ $PWD =~ ^(/var)?/tmp/ || $venv =~ ^(/var)?/tmp/ ]]; then
    echo "The guest has its own /tmp and /var/tmp, so the checkout and its venv must be elsewhere." >&2
    exit 1
fi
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

# The guest cannot write Python's caches, and would compile again for each test.
python -m compileall -q testbed
guest=(tests/kernel/guest.sh "$venv" "${USERS:-root,ordinary}" "$@")
# QEMU is much faster with one core, no AVX, and each program at the address that it had before.
files=local,path=/,mount_tag=cached,security_model=none,readonly=on,multidevs=remap
timeout --foreground 7200 vng --run "$root/boot/vmlinuz-$release" --user root --memory 3G \
    --cpus 1 --disable-kvm --disable-microvm --force-9p --append 'mitigations=off norandmaps' \
    --qemu-opts="-cpu Nehalem -virtfs $files" \
    --exec "$(printf '%q ' "${guest[@]}")"
