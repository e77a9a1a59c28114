# shellcheck shell=bash
# Sourced by install and package: which file goes where.

version() {
    sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml
}

# Fills the folder $1 with what belongs under the prefix $2, with the libraries in its subfolder $3.
lay_out() (
    local stage=$1 destination=$2 lib=$3 built=$TARGET/release
    local share=$stage/share
    umask 022
    install -D -m 755 -t "$stage/bin" "$built"/{pivctl,piv-sim}
    install -D -m 644 -t "$stage/$lib" "$built"/{libpiv_pkcs11.so,libpiv_middleware.so}
    install -D -m 644 -t "$stage/include" crates/piv-middleware/include/piv.h
    install -D -m 644 -t "$share/doc/piv-pkcs11" README.md LICENSE-*
    install -D -m 644 -t "$share/doc/piv-pkcs11/docs" docs/*.md
    mkdir -p "$stage/$lib/pkgconfig" "$share"/{man/man1,p11-kit/modules} \
        "$share"/{bash-completion/completions,zsh/site-functions,fish/vendor_completions.d}

    echo "module: $destination/$lib/libpiv_pkcs11.so" > "$share/p11-kit/modules/piv-pkcs11.module"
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
    gzip -9n "$share"/man/man1/*.1
    "$built/pivctl" completions bash > "$share/bash-completion/completions/pivctl"
    "$built/pivctl" completions zsh > "$share/zsh/site-functions/_pivctl"
    "$built/pivctl" completions fish > "$share/fish/vendor_completions.d/pivctl.fish"
)
