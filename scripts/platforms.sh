#!/usr/bin/env bash
# usage: platforms.sh "PLATFORM..." "RANKS..." [PYTEST OPTION...]
# Make each platform as a minimal Debian in a folder, and try this checkout there as a new user.
#   $SYSTEMS        a folder in which to keep the systems for the next run (default: none are kept)
#   $DEBIAN_MIRROR  where the packages come from (default: debootstrap's own)
set -euo pipefail
scripts=$(CDPATH='' cd -P -- "$(dirname -- "${BASH_SOURCE[0]}")" && pwd)
checkout=${scripts%/*}

say() { printf 'platforms: %s\n' "$*" >&2; }
fail() { say "$@" && exit 2; }

declare -A releases=([debian13]=trixie [conda]=trixie [int64]=bookworm)
# The user's copy of the checkout, with ../shared beside it.
home=/home/user
copy=$home/lqo_petsc

# usage: create PLATFORM ROOT
create() {
    local packages=make,git,ca-certificates
    [[ $1 == conda ]] || packages+=,sudo
    rm -rf --one-file-system -- "$2"
    say "will install Debian ${releases[$1]} in $2"
    debootstrap --variant=minbase --include="$packages" "${releases[$1]}" "$2" \
        ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} >"$2.log" || fail "debootstrap failed: see $2.log"
    chroot "$2" useradd --create-home --shell /bin/bash user
    # Packages must start no service on this machine, and need not wait for its disk.
    printf '#!/bin/sh\nexit 101\n' | install -m 755 /dev/stdin "$2/usr/sbin/policy-rc.d"
    echo force-unsafe-io >"$2/etc/dpkg/dpkg.cfg.d/unsafe-io"
    if [[ $1 == conda ]]; then
        install -m 755 -- "$(type -P micromamba)" "$2/usr/local/bin"
    else
        echo 'user ALL=(ALL) NOPASSWD: ALL' >"$2/etc/sudoers.d/user"
    fi
    touch -- "$2/created"
}

# usage: copy_checkout ROOT. Only the environment of an earlier run stays.
copy_checkout() {
    mkdir -p -- "$1$copy"
    find "$1$copy" -mindepth 1 -maxdepth 1 ! -name .venv -exec rm -rf -- {} +
    git -c safe.directory="$checkout" -C "$checkout" ls-files -z --cached --others --exclude-standard |
        tar -C "$checkout" --null --ignore-failed-read -T - -c | tar -C "$1$copy" -x
    chroot "$1" chown -R user: "$copy"
}

# usage: enter PLATFORM ROOT RANKS [PYTEST OPTION...], in a mount namespace of its own.
enter() {
    local platform=$1 root=$2 bundle=/etc/ssl/certs/ca-certificates.crt name settings
    shift 2
    # The system reaches its packages as this machine does.
    cp -L --remove-destination /etc/resolv.conf /etc/hosts "$root/etc"
    cp -L -- "${SSL_CERT_FILE:-$bundle}" "$root/etc/ssl/host.crt"
    settings=({SSL_CERT_FILE,PIP_CERT,MAMBA_SSL_VERIFY}=/etc/ssl/host.crt)
    # Debian 13 has no CalculiX. Its tests must be skipped there, and with CI they would fail.
    [[ $platform != debian13 ]] || unset CI
    for name in {http,https,no}_proxy CI TEST_{TIMEOUT,WORKERS}; do
        [[ -z ${!name-} ]] || settings+=("$name=${!name}")
    done
    copy_checkout "$root"

    mount --bind "$root" "$root"
    mount -t proc proc "$root/proc"
    mount -t sysfs -o ro sysfs "$root/sys" # without its cgroups, so that no memory cap shows
    mount --rbind /dev "$root/dev"
    mount -t tmpfs tmpfs "$root/dev/shm"
    if [[ -d $checkout/../shared ]]; then
        mkdir -p "$root$home/shared"
        mount --bind -o ro "$checkout/../shared" "$root$home/shared"
    fi
    exec chroot "$root" setpriv --reuid=user --regid=user --init-groups \
        env -i -C "$copy" HOME="$home" USER=user LANG=C.UTF-8 PATH=/usr/local/bin:/usr/bin:/bin \
        "${settings[@]}" bash scripts/platform_user.sh "$platform" "$@" </dev/null
}

if [[ $1 == --enter ]]; then enter "${@:2}"; fi

read -ra platforms <<<"$1"
((${#platforms[@]})) || fail "name at least one of these platforms: ${!releases[*]}"
for platform in "${platforms[@]}"; do
    [[ ${releases[$platform]-} ]] || fail "there is no platform '$platform', only ${!releases[*]}"
    [[ $platform != conda ]] || type -P micromamba >/dev/null || fail "$platform needs micromamba"
done
[[ $(id -u) == 0 ]] || fail "making a system needs root: run it through sudo"
PATH=$PATH:/usr/sbin:/sbin
if ! type -P debootstrap >/dev/null; then
    say "will install with apt-get: debootstrap"
    apt-get update
    apt-get install --yes --no-install-recommends debootstrap
fi

if [[ ${SYSTEMS-} ]]; then
    mkdir -p -- "$SYSTEMS"
    systems=$(realpath -- "$SYSTEMS")
else
    systems=$(mktemp -d -p /var/tmp) # /tmp may be small, and may forbid sudo
    trap 'rm -rf --one-file-system -- "$systems"' EXIT
fi
trap 'exit 130' INT

summary=() status=0
for platform in "${platforms[@]}"; do
    echo "==== $platform"
    SECONDS=0 root=$systems/lqo-$platform outcome=passed
    [[ -e $root/created ]] || create "$platform" "$root"
    unshare --mount bash "$scripts/platforms.sh" --enter "$platform" "$root" "${@:2}" ||
        outcome=FAILED status=1
    summary+=("$platform $outcome in $SECONDS s")
done
printf '==== %s\n' "${summary[@]}"
exit "$status"
