//! `piv-sim run`. The rig's own pcscd plays the user's.

use crate::common::*;

const RUN: &str = "piv-sim run --seed 1 --key 9a=p256 --key 9c=p256 --key 9d=p256";

#[test]
fn the_command_sees_only_the_private_card_and_keeps_its_user_and_network() {
    isolated(|rig| {
        let users_card = rig.insert(cards::standard(cards::usual()));
        let _server = tls_server(rig);
        let ran = rig.try_sh(&format!(
            "{RUN} --stats -- bash -c 'ssh-keygen -D $MODULE; id -u > uid; echo > /dev/tcp/127.0.0.1/4433 && exit 7'"
        ));
        assert_eq!(
            (ran.code, ran.stdout.matches("ecdsa-sha2").count()),
            (Some(7), 4),
            "{ran:?}"
        );
        contains(&ran.stderr, " APDUs, ");
        assert_eq!(rig.read("uid"), rig.sh("id -u").as_bytes());
        assert_eq!(users_card.wire().log, []);
        assert_eq!(
            rig.sh("ssh-keygen -D $MODULE").matches("ssh-rsa").count(),
            3
        );
    });
}

#[test]
fn no_usb_reader_is_in_reach() {
    isolated(|rig| {
        let listing =
            "find /dev/bus/usb /usr/lib/pcsc/drivers/*.bundle -mindepth 1 2> /dev/null; echo end";
        assert_eq!(rig.sh(&format!("{RUN} -- bash -c '{listing}'")), "end\n");
    });
}

#[test]
fn nothing_is_left_running_however_it_ends() {
    isolated(|rig| {
        for signal in ["TERM", "KILL"] {
            rig.sh(&format!(
                "{RUN} -- bash -c 'echo $$ $(tr -dc 0-9 < /run/pcscd/pcscd.pid) > new; mv new pids; exec sleep 600' &
                 until [ -e pids ]; do sleep 0.05; done
                 kill -{signal} $!; wait $! || true"
            ));
            let pids = rig.sh("cat pids; rm pids");
            assert_eq!(pids.split_whitespace().count(), 2);
            for pid in pids.split_whitespace() {
                // A zombie has no command line either.
                eventually(|| {
                    std::fs::read(format!("/proc/{pid}/cmdline"))
                        .unwrap_or_default()
                        .is_empty()
                });
            }
        }
    });
}

#[test]
fn the_reader_is_short_fails_holds_a_mute_card_and_is_replugged() {
    isolated(|rig| {
        let run = |options: &str, script: &str| {
            let ran = rig.try_sh(&format!(
                "unset PIV_PKCS11_LOG_FILE; {RUN} {options} -- bash -c '{script}' 2>&1"
            ));
            ran.stdout
        };
        let list = "ssh-keygen -D $MODULE";
        contains(
            &run("--lengths extended --reader short-apdu", list),
            "refuses extended APDUs",
        );
        contains(
            &run("--fail-exchange 2", list),
            "an exchange with the card broke off",
        );
        contains(&run("--mute-card", "pivctl status"), "does not answer");
        let replugged = format!(
            "opensc-tool -s 0020008008{}FFFF; kill -USR1 $PPID; timeout 60 sh -c \"until pivctl status | grep tries.left | grep -v verified; do :; done\"",
            hex::encode(PIN)
        );
        contains(&run("", &replugged), "3 tries left");
    });
}

#[test]
fn a_bad_folder_is_named() {
    isolated(|rig| {
        rig.write("card/9A.key.der", "not a key");
        let ran = rig.try_sh("piv-sim run --card card -- true");
        assert_eq!(ran.code, Some(125));
        contains(&ran.stderr, "9A.key.der: not a DER PKCS#8 key");
    });
}
