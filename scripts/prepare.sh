# shellcheck shell=bash
# Sourced by the other scripts: goes to the repository, and installs what is missing.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
PATH=$PATH:$HOME/.cargo/bin:/usr/sbin:/sbin

readonly BUILD_PACKAGES=(ca-certificates gcc libc6-dev libpcsclite-dev pkg-config)
# shellcheck disable=SC2034
readonly TARGET=${CARGO_TARGET_DIR:-$PWD/target}

say() {
    printf '\n== %s\n' "$*"
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo > /dev/null; then
        sudo "$@"
    else
        echo "This needs root, and there is no sudo: $*" >&2
        exit 1
    fi
}

need_packages() {
    if ! command -v dpkg-query > /dev/null; then
        say "This is not Debian. Going on in the hope that these are installed: $*"
        return
    fi
    local package missing=()
    for package in "$@"; do
        if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2> /dev/null) != installed* ]]; then
            missing+=("$package")
        fi
    done
    ((${#missing[@]} > 0)) || return 0

    say "Installing with apt-get: ${missing[*]}"
    # It is to open no port on this machine: it is only run in private.
    if [[ " ${missing[*]} " == *" openssh-server "* ]]; then
        echo "The system's sshd stays off until you remove /etc/ssh/sshd_not_to_be_run."
        as_root install -D -m 644 /dev/null /etc/ssh/sshd_not_to_be_run
    fi
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
        "${missing[@]}" > /dev/null
}

has_rust() {
    local have need
    need=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
    have=$(cargo --version 2> /dev/null | cut -d ' ' -f 2) || return 1
    printf '%s\n' "$need" "$have" | sort --version-sort --check=silent
}

need_rust() {
    need_packages "${BUILD_PACKAGES[@]}"
    has_rust && return
    if ! command -v rustup > /dev/null; then
        say "Rust is missing or too old. Looking for it in Debian's packages."
        as_root apt-get update -qq
        if apt-cache show cargo-web &> /dev/null; then
            need_packages rustc-web cargo-web
            hash -r
            has_rust && return
        fi
        need_packages rustup
    fi
    say "Installing stable Rust with rustup"
    rustup toolchain install stable --profile minimal
    export RUSTUP_TOOLCHAIN=stable
}

need_rust_linters() {
    cargo fmt --version &> /dev/null && cargo clippy --version &> /dev/null && return
    if command -v rustup > /dev/null; then
        say "Installing rustfmt and clippy with rustup"
        rustup component add rustfmt clippy
    else
        need_packages rustfmt-web rust-web-clippy
    fi
}

build() {
    say "Building"
    cargo build --release --locked --workspace
}
