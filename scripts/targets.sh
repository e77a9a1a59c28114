# shellcheck shell=bash
# Sourced by cross and package: the toolchains for other systems, and one build for each.

# shellcheck disable=SC2034
readonly TARGETS=(
    x86_64-unknown-linux-gnu i686-unknown-linux-gnu aarch64-unknown-linux-gnu
    armv7-unknown-linux-gnueabihf x86_64-pc-windows-gnu aarch64-apple-darwin
)
# shellcheck disable=SC2153
readonly CROSS=$TARGET/cross GLIBC=2.17 MACOS=11.0
readonly PCSC_FUNCTIONS=(
    SCard{EstablishContext,ReleaseContext,IsValidContext,Cancel,Connect,Reconnect,Disconnect}
    SCard{GetStatusChange,ListReaders,BeginTransaction,EndTransaction,Status,GetAttrib,SetAttrib,Transmit}
)

# Takes a target or a part of its name, such as windows, macos, armhf or i686.
target_named() {
    local name=${1,,} target
    case $name in
        macos | mac | darwin) name=apple ;;
        arm64) name=aarch64 ;;
        armhf) name=armv7 ;;
        glibc* | *.$GLIBC | amd64) name=x86_64-unknown ;;
    esac
    for target in "${TARGETS[@]}"; do
        [[ $target == *"$name"* ]] && echo "$target" && return
    done
    echo "There is no target $1. There are: ${TARGETS[*]}" >&2
    return 2
}

# Puts a Rust that has the target $1 on the path. Call it in a subshell.
need_target() {
    need_packages python3-venv
    if [[ ! -x $CROSS/zig/bin/cargo-zigbuild ]]; then
        say "Installing zig from PyPI, as the linker"
        /usr/bin/python3 -m venv "$CROSS/zig"
        "$CROSS/zig/bin/pip" install --quiet ziglang==0.17.1 cargo-zigbuild==0.24.1
    fi
    PATH=$CROSS/zig/bin:$PATH
    [[ $1 != *windows* ]] || need_packages gcc-mingw-w64-x86-64-win32
    if [[ -d $CROSS/rust ]] || ! { has_library "$1" || timeout 300 rustup target add "$1"; }; then
        use_debians_rust
        has_library "$1" || build_library "$1"
    fi
    make_pcsc_stub "$1"
}

has_library() {
    compgen -G "$(rustc --print target-libdir --target "$1")/libstd-*.rlib" > /dev/null
}

# Where rustup cannot add targets, Debian has a compiler with the source of its library.
use_debians_rust() {
    local root=$CROSS/rust objcopy
    objcopy=$(rustc --print target-libdir)/../bin/rust-objcopy
    if [[ ! -d $root ]]; then
        say "rustup cannot add targets here. Unpacking Debian's Rust into $root"
        as_root apt-get update -qq
        unpack "$root" "$(dpkg --print-architecture)" rustc-web rust-web-src rust-web-clippy
        # Debian links it to a package that is not needed otherwise.
        printf '#!/bin/sh\nLD_LIBRARY_PATH=%q exec %q "$@"\n' "$(rustc --print sysroot)/lib" "$objcopy" |
            install -D /dev/stdin "$root/usr/lib/rustlib/$(rustc --print host-tuple)/bin/rust-objcopy"
        # Its own copies of these would take the place of this machine's.
        rm -f "$root"/{,usr/}lib/*/lib{c,m,dl,pthread,rt,gcc_s}.so.*
    fi
    mkdir -p "$root/path"
    for tool in rustc cargo-clippy clippy-driver; do
        # shellcheck disable=SC2016
        printf '#!/bin/sh\nLD_LIBRARY_PATH=%q:$LD_LIBRARY_PATH exec %q "$@"\n' \
            "$(echo "$root"/usr/lib/*-linux-gnu)" "$root/usr/bin/$tool" | install /dev/stdin "$root/path/$tool"
    done
    export RUSTC=$root/path/rustc
    PATH=$root/path:$PATH
}

build_library() (
    say "Building Rust's standard library for $1"
    local sysroot source library
    sysroot=$(rustc --print sysroot) library=$(rustc --print target-libdir --target "$1")
    source=$(echo "$sysroot"/src/rustc-*/library)
    mkdir -p "$CROSS/empty/src" && cd "$CROSS/empty" || exit
    printf '[package]\nname = "empty"\nedition = "2024"\n[workspace]\n' > Cargo.toml
    touch src/lib.rs
    export RUSTC_BOOTSTRAP=1 MACOSX_DEPLOYMENT_TARGET=$MACOS __CARGO_TESTS_ONLY_SRC_ROOT=$source
    CARGO_ENCODED_RUSTFLAGS=--remap-path-prefix=$source=library \
        cargo build --quiet --release --target "$1" --target-dir target -Zbuild-std=std,panic_abort,panic_unwind,test
    mkdir -p "$library"
    if [[ $1 == *windows* ]]; then
        for object in rsbegin rsend; do
            rustc --target "$1" --emit obj -o "$library/$object.o" "$source/rtstartup/$object.rs"
        done
    fi
    rm "target/$1/release/deps"/libempty-*
    cp "target/$1/release/deps"/*.{rlib,rmeta} "$library"
)

# Unpacks the packages $3... of the architecture $2 into the folder $1, with all that they need.
unpack() {
    bootstrap "$(debian_release)" "$1" --variant=extract --architectures="$2" --include="${*:3}"
}

debian_release() {
    sed -n 's/^VERSION_CODENAME=//p' /etc/os-release
}

# Makes a root of the Debian release $1 in the folder $2, from this machine's mirrors.
bootstrap() {
    need_packages mmdebstrap debian-archive-keyring
    mkdir -p "$(dirname "$2")"
    as_root rm -rf "$2.new"
    # shellcheck disable=SC2016
    apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) main' 'Origin: Debian' 'Created-By: Packages' |
        sed "s/ $(debian_release)/ $1/" | sort -u |
        as_root mmdebstrap --quiet "${@:3}" "$1" "$2.new" -
    ((EUID == 0)) || as_root chown -R "$EUID" "$2.new"
    mv "$2.new" "$2"
}

# Runs $3... in the root $1, in the folder $2. It has no network, and no process outlives it.
run_in_root() {
    # shellcheck disable=SC2016
    as_root unshare --mount --net --pid --fork --kill-child sh -ec '
        mount --bind "$0" "$0" && mount --bind "$1" "$0/mnt" && mount --rbind /dev "$0/dev" && mount -t proc proc "$0/proc"
        shift
        exec chroot "$0" env -i -C /mnt PATH=/usr/bin:/usr/sbin HOME=/root TERM=xterm LANG=C.UTF-8 "$@"' "$@"
}

# The linker needs only PC/SC's names. Each system has its own library at run time.
make_pcsc_stub() {
    local folder=$CROSS/pcsc/$1 tables=(g_rgSCard{T0,T1,Raw}Pci) names
    [[ $1 != *windows* && ! -d $folder ]] || return 0
    mkdir -p "$folder/PCSC.framework"
    if [[ $1 == *apple* ]]; then
        names=$(printf '_%s, ' "${PCSC_FUNCTIONS[@]}" "${tables[@]}")
        printf '%s\n' '--- !tapi-tbd' 'tbd-version: 4' 'targets: [ arm64-macos ]' \
            "install-name: '/System/Library/Frameworks/PCSC.framework/Versions/A/PCSC'" 'exports:' \
            '  - targets: [ arm64-macos ]' "    symbols: [ ${names}_SCardControl132 ]" ... > "$folder/PCSC.framework/PCSC.tbd"
    else
        printf 'void %s(void) {}\n' "${PCSC_FUNCTIONS[@]}" SCardControl > "$folder/stub.c"
        printf 'const long %s[2] = {1};\n' "${tables[@]}" >> "$folder/stub.c"
        compile_for "$1" -shared -fPIC -Wl,-soname,libpcsclite.so.1 "$folder/stub.c" -o "$folder/libpcsclite.so"
    fi
}

# The C compiler for the target $1.
compile_for() {
    local system=${1/-unknown/}
    system=${system/i686/x86}
    case $1 in
        *windows*) x86_64-w64-mingw32-gcc "${@:2}" ;;
        *) python3 -m ziglang cc -target "${system/armv7/arm}.$GLIBC" "${@:2}" ;;
    esac
}

# Runs the cargo command $2... for the target $1. No path of this machine gets into what it builds.
cargo_for() {
    local target=$1 command=$2 flags=("--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}=cargo" "--remap-path-prefix=$CROSS=cross")
    local cargo=(cargo-zigbuild "${command/#build/zigbuild}" --target "$target")
    case $target in
        *windows*) cargo=(cargo "$command" --target "$target") flags+=("-Clink-arg=-Wl,--no-insert-timestamp") ;;
        *apple*) flags+=("-Lframework=$CROSS/pcsc/$target") ;;
        *) cargo[3]=$target.$GLIBC ;;
    esac
    PCSC_LIB_DIR=$CROSS/pcsc/$target MACOSX_DEPLOYMENT_TARGET=$MACOS CARGO_TARGET_DIR=$CROSS/build \
        CARGO_ENCODED_RUSTFLAGS=$(IFS=$'\x1F' && echo "${flags[*]}") "${cargo[@]}" --quiet --locked "${@:3}"
}

# Leaves the libraries and pivctl in $CROSS/build/$1/release.
build_for() {
    say "Building for $1"
    cargo_for "$1" build --release -p piv-pkcs11 -p piv-middleware -p pivctl
}
