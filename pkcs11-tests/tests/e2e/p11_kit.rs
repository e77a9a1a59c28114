//! Beside OpenSC and ykcs11 in p11-kit.

use crate::common::*;
use crate::jobs::issue;

fn labels(rig: &Rig, options: &str) -> Vec<String> {
    let tokens = rig.sh(&format!("p11tool {options} --list-token-urls"));
    tokens.lines().map(str::to_owned).collect()
}

#[test]
fn the_package_breaks_neither_curl_nor_eap_tls_in_any_order() {
    let package = paths::package();
    isolated_as_root(|rig| {
        let _card = rig.insert(cards::token(issue(rig)));
        let steps = rig.sh(&format!(
            "bash $PROGRAMS/packages.sh '{}'",
            package.display()
        ));
        let results: Vec<_> = steps
            .lines()
            .filter(|line| line.ends_with("ours") || line.ends_with("theirs"))
            .collect();
        assert_eq!(
            results,
            [
                "after OpenSC: theirs theirs",
                "set up: ours ours",
                "undone: theirs theirs",
                "removed: theirs theirs",
                "alone: ours ours",
                "before OpenSC: theirs theirs",
                "before ykcs11: theirs theirs",
                "set up: ours ours",
            ]
        );
        contains(&steps, "would conflict");
    });
}

#[test]
fn it_stands_aside_only_where_p11_kit_has_loaded_both() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        rig.register_alone();
        let own = labels(rig, "");
        assert_eq!(own.len(), 1);
        rig.sh("echo 'module: opensc-pkcs11.so' > /usr/share/p11-kit/modules/opensc.module");
        assert_eq!(labels(rig, ""), own);
        contains(&rig.log(), "showing no slots, because p11-kit has loaded");
        assert_eq!(labels(rig, "--provider $MODULE"), own);
        let _opensc = Module::start(&paths::system_module("opensc-pkcs11.so"));
        assert_eq!(rig.module().slots(true).len(), 1);

        rig.settings("stand_aside = false");
        assert_eq!(labels(rig, "").len(), 2);
        contains(
            &rig.try_sh("pivctl doctor").stdout,
            "PROBLEM  There is a conflict in p11-kit with OpenSC",
        );
    });
}

#[test]
fn a_user_registers_an_installation_under_a_prefix_and_takes_that_back() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        rig.register_alone();
        rig.sh(
            "cd /usr/share/p11-kit/modules; rm *; echo 'module: opensc-pkcs11.so' > opensc.module",
        );
        let as_user =
            |script: &str| rig.sh(&format!("unshare --map-user=1000 bash -ec '{script}'"));
        let modules = || as_user("p11-kit list-modules 2>&1 | grep -v \"^ \"");
        let before = modules();
        contains(
            &as_user("! pivctl setup p11-kit --module /etc/passwd 2>&1"),
            "not a shared library",
        );
        contains(
            &as_user("pivctl setup p11-kit; pivctl setup p11-kit"),
            "Hid OpenSC",
        );
        assert_eq!(
            modules(),
            format!("piv-pkcs11: {}\n", paths::module().display())
        );
        as_user("pivctl setup p11-kit --undo");
        assert_eq!(
            (modules(), rig.home.join(".config").exists()),
            (before, false)
        );
    });
}
