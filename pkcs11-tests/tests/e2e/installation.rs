//! What people install, used away from the checkout with nothing else of ours.

use std::io::Write;
use std::path::Path;
use std::process::Command;

use crate::common::*;

/// Runs a script in a new folder. piv-sim makes its own sandbox, so the rig is not needed.
fn outside(script: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let output = Command::new("bash")
        .args(["-euo", "pipefail", "-c", &format!("{FUNCTIONS}\n{script}")])
        .current_dir(folder.path())
        .env("REPOSITORY", paths::repository())
        .env("TARGET", paths::artifacts().parent().unwrap())
        .env_remove("LD_LIBRARY_PATH")
        .output()
        .unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|out| String::from_utf8_lossy(out));
    assert!(output.status.success(), "{stdout}\n{stderr}");
    stdout.into()
}

const FUNCTIONS: &str = r#"
# From a blank card to a verified signature, with the programs in $1 and the module $2.
signs() {
    PATH=$1:$PATH MODULE=$2 XDG_CACHE_HOME=$PWD XDG_CONFIG_HOME=$PWD PIV_PIN=123456 \
    PIV_MANAGEMENT_KEY=010203040506070801020304050607080102030405060708 \
    "$1/piv-sim" run --blank -- bash -ec '
        pivctl init
        pivctl key generate 9a --algorithm p256 > public.pem
        echo message > message
        pkcs11-tool --module "$MODULE" --pin 123456 --sign --id 01 -m ECDSA-SHA256 -f openssl -i message -o signature
        openssl dgst -sha256 -verify public.pem -signature signature message'
}

# Builds the example of the docs against the prefix $1, with pkg-config's options $2..., and runs it.
links() {
    local library=$(dirname "$(find "$1" -name libpiv_middleware.so)")
    sed -n '/^```c$/,/^```$/{/```/!p}' "$1/share/doc/piv-pkcs11/docs/middleware.md" > example.c
    eval cc example.c -o example "$(PKG_CONFIG_PATH=$library/pkgconfig pkg-config "${@:2}" --cflags --libs piv-middleware)"
    LD_LIBRARY_PATH=$library "$1/bin/piv-sim" run --key=9{a,c,d}=p256 -- ./example
}
"#;

#[test]
fn the_unpacked_package_signs() {
    paths::package();
    let output = outside(
        r#"package=$(tail -n 1 "$TARGET/debian/built")
        dpkg-deb --field "$package" Depends
        dpkg-deb --extract "$package" root
        module=$(sed 's/^module: //' root/usr/share/p11-kit/modules/piv-pkcs11.module)
        [[ $module == /usr/lib/* && -f root$module && ! -L root$module ]]
        [[ $(root/usr/bin/pivctl setup ssh) == *"$(realpath "root$module")"* ]]
        zcat root/usr/share/man/man1/pivctl-key-generate.1.gz
        source root/usr/share/bash-completion/completions/pivctl
        complete -p pivctl
        signs "$PWD/root/usr/bin" "$PWD/root$module"
        links "$PWD/root/usr" --define-variable=prefix="$PWD/root/usr""#,
    );
    for expected in [
        "libpcsclite1",
        ".TH pivctl-key-generate",
        "Verified OK",
        "The CHUID has",
    ] {
        contains(&output, expected);
    }
}

#[test]
fn a_clone_installs_under_a_prefix_and_cargo_installs_from_git() {
    let output = outside(
        r#"mkdir origin
        tar -C "$REPOSITORY" -c --exclude=.git --exclude=target . | tar -C origin -x --no-same-owner
        git -C origin init -q
        git -C origin add -A
        git -C origin -c user.name=test -c user.email=test -c commit.gpgSign=false commit -qm test
        git clone -q "file://$PWD/origin" clone
        # Everything is built again, which is quicker without optimisation.
        export CARGO_TARGET_DIR=$TARGET/installation CARGO_PROFILE_RELEASE_OPT_LEVEL=0
        # Cargo takes a git source for unchanged, and would link what an earlier run has built.
        rm -rf "$CARGO_TARGET_DIR"/release/.fingerprint/piv*
        clone/scripts/install --prefix "a prefix"
        if ! cargo install --quiet --locked --git "file://$PWD/origin" --root cargo pivctl piv-sim 2> errors; then
            cat errors >&2
            # Debian 12's cargo 1.96 is linked to a git library with which it can clone nothing.
            [[ ${CI-} != true && $(< errors) == *git_proxy_options* ]] || exit 1
            echo "skipped cargo install --git: this cargo cannot clone"
            for name in pivctl piv-sim; do
                cargo install --quiet --locked --path "clone/crates/$name" --root cargo
            done
        fi
        rm -rf origin clone
        signs "$PWD/a prefix/bin" "$PWD/a prefix/lib/libpiv_pkcs11.so"
        signs "$PWD/cargo/bin" "$PWD/a prefix/lib/libpiv_pkcs11.so"
        links "$PWD/a prefix"
        printf '#!/bin/sh\necho 123456\n' | install /dev/stdin askpass
        XDG_CACHE_HOME=$PWD SSH_ASKPASS=$PWD/askpass SSH_ASKPASS_REQUIRE=force "a prefix/bin/piv-sim" run --key=9{a,c,d}=p256 -- bash -ec '
            trap "kill \$SSH_AGENT_PID" EXIT
            eval "$("a prefix/bin/pivctl" setup ssh | tail -n 1)"
            ssh-add -L | head -n 1 > key.pub
            ssh-add -T key.pub'"#,
    );
    for notice in output.lines().filter(|line| line.starts_with("skipped")) {
        // Not eprintln!, which the test runner would swallow.
        writeln!(std::io::stderr(), "{notice}").unwrap();
    }
    assert_eq!(output.matches("Verified OK").count(), 2, "{output}");
    contains(&output, "The CHUID has");
}

#[test]
fn the_libraries_export_their_interfaces_and_link_no_other_cryptography() {
    paths::build_artifacts();
    let exports = |library: &Path| {
        let needed = outside(&format!("readelf -d '{}' | grep NEEDED", library.display()));
        let allowed = ["libc.", "libm.", "libgcc_s.", "libpcsclite.", "ld-linux"];
        assert!(
            needed
                .lines()
                .all(|line| allowed.iter().any(|name| line.contains(name))),
            "{needed}"
        );
        outside(&format!("nm -D --defined-only -j '{}'", library.display()))
    };
    let module = exports(&paths::module());
    let middleware = paths::artifacts().join("libpiv_middleware.so.0");
    for library in [&paths::module(), &middleware] {
        let headers = outside(&format!("readelf -dS '{}'", library.display()));
        contains(
            &headers,
            &format!("soname: [{}]", library.file_name().unwrap().display()),
        );
        assert!(
            cfg!(debug_assertions) || !headers.contains(".symtab"),
            "it is not stripped"
        );
    }
    assert!(
        module.lines().all(|name| name.starts_with("C_")),
        "{module}"
    );
    contains(&module, "C_GetFunctionList\n");

    let middleware = exports(&middleware);
    let header = paths::repository().join("crates/piv-middleware/include/piv.h");
    let header = std::fs::read_to_string(header).unwrap();
    assert_eq!(middleware.lines().count(), 11);
    for name in middleware.lines() {
        contains(&header, &format!(" {name}("));
    }
}
