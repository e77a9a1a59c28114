# shellcheck shell=bash
# Sourced by install and package: which file goes where.

version() {
    sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml
}

# Fills the folder $1 with what belongs under the prefix $2, with the C library in its subfolder $3,
# and the module there too or in $4.
lay_out() (
    local stage=$1 destination=$2 lib=$3 modules=${4-$3} built=$TARGET/release
    local share=$stage/share
    umask 022
    install -D -m 755 -t "$stage/bin" "$built"/{pivctl,piv-sim}
    install -D -m 644 -t "$stage/$modules" "$built/libpiv_pkcs11.so"
    lay_out_library "$built" "$stage/$lib"
    install -D -m 644 -t "$stage/include" crates/piv-middleware/include/piv.h
    lay_out_docs "$share/doc/piv-pkcs11"
    mkdir -p "$stage/$lib/pkgconfig" "$share"/{man/man1,p11-kit/modules} \
        "$share"/{bash-completion/completions,zsh/site-functions,fish/vendor_completions.d}

    echo "module: $destination/$modules/libpiv_pkcs11.so" > "$share/p11-kit/modules/piv-pkcs11.module"
    cat > "$stage/$lib/pkgconfig/piv-middleware.pc" << END
prefix=${destination// /\\ }
libdir=\${prefix}/$lib
includedir=\${prefix}/include

Name: piv-middleware
Description: The PIV client API of NIST SP 800-73-4 Part 3
Version: $(version)
Libs: -L\${libdir} -lpiv_middleware
Cflags: -I\${includedir}
END

    "$built/pivctl" manual "$share/man/man1"
    {
        printf '%s\n' '.TH piv-sim 1' '.SH NAME' 'piv-sim \- a virtual PIV card behind a private pcscd' '.SH DESCRIPTION' .nf
        "$built/piv-sim" run --help | fold -s -w 70 | sed 's/\\/\\e/g; s/-/\\-/g; s/^/\\\&/'
    } > "$share/man/man1/piv-sim.1"
    gzip -9n "$share"/man/man1/*.1
    "$built/pivctl" completions bash > "$share/bash-completion/completions/pivctl"
    "$built/pivctl" completions zsh > "$share/zsh/site-functions/_pivctl"
    "$built/pivctl" completions fish > "$share/fish/vendor_completions.d/pivctl.fish"
)

# From the folder $1 to $2. Programs that were linked with 0.1.0 look for the name without a number.
lay_out_library() {
    install -D -m 644 "$1/libpiv_middleware.so" "$2/libpiv_middleware.so.0"
    ln -s libpiv_middleware.so.0 "$2/libpiv_middleware.so"
}

lay_out_docs() {
    install -D -m 644 -t "$1" README.md LICENSE-*
    install -D -m 644 -t "$1/docs" docs/*
}
