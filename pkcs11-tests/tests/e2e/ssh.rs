//! OpenSSH, against a real sshd.

use pkcs11_tests::rig::Background;

use crate::common::*;

fn agent(rig: &Rig) -> Background {
    let agent = rig.serve(
        "ssh-agent -D -a $PWD/agent -P \"$ARTIFACTS/*\"",
        &listens_at("agent"),
    );
    rig.sh(
        "SSH_AUTH_SOCK=agent SSH_ASKPASS=$PWD/askpass SSH_ASKPASS_REQUIRE=force ssh-add -s $MODULE",
    );
    agent
}

fn log_in_by_agent(rig: &Rig) -> bool {
    rig.try_sh(&format!(
        "SSH_AUTH_SOCK=$PWD/agent {SSH} 127.0.0.1 echo inside"
    ))
    .stdout
    .ends_with("inside\n")
}

fn prompts(rig: &Rig) -> usize {
    rig.read("prompts")
        .iter()
        .filter(|byte| **byte == b'\n')
        .count()
}

#[test]
fn ssh_logs_in_with_each_kind_of_key_after_one_prompt() {
    isolated(|rig| {
        let keys = [
            (0x9A, Algorithm::Rsa2048),
            (0x9C, Algorithm::P384),
            (0x9E, Algorithm::P256),
        ];
        let card = rig.insert(cards::standard(cards::with_keys(&keys)));
        for label in ["PIV AUTH", "SIGN", "CARD AUTH"] {
            let _sshd = sshd(rig, label);
            let before = card.wire().card.key_operations();
            contains(
                &rig.sh(&format!(
                    "{SSH} -o PKCS11Provider=$MODULE 127.0.0.1 echo inside"
                )),
                "inside",
            );
            assert_eq!(
                (prompts(rig), card.wire().card.key_operations() - before),
                (1, 1)
            );
        }
    });
}

#[test]
fn the_agent_signs_twice_with_a_reset_in_between() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::usual()));
        let (_sshd, _agent) = (sshd(rig, "PIV AUTH"), agent(rig));
        assert!(log_in_by_agent(rig));
        Intruder::shared().reset();
        assert!(log_in_by_agent(rig));
        assert_eq!((prompts(rig), card.wire().card.key_operations()), (1, 2));
    });
}

#[test]
fn the_agent_signs_with_9c_if_the_pin_may_be_reused() {
    isolated(|rig| {
        rig.settings("reuse_pin = true");
        let _card = rig.insert(cards::standard(cards::usual()));
        let (_sshd, _agent) = (sshd(rig, "SIGN"), agent(rig));
        assert!(log_in_by_agent(rig) && log_in_by_agent(rig));
        assert_eq!(prompts(rig), 1);
    });
}

#[test]
fn the_agent_outlives_a_replug_if_sessions_may_resume() {
    isolated(|rig| {
        rig.settings("resume = true");
        let card = rig.insert(cards::standard(cards::usual()));
        let (_sshd, _agent) = (sshd(rig, "PIV AUTH"), agent(rig));
        rig.remove(card);
        assert!(!log_in_by_agent(rig));
        let _card = rig.insert(cards::standard(cards::usual()));
        assert!(log_in_by_agent(rig));
        assert_eq!(prompts(rig), 1);
    });
}

#[test]
fn ssh_logs_in_by_radio() {
    isolated(|rig| {
        rig.settings("pairing_code = '24681357'");
        let _card = rig.insert(cards::contactless(cards::usual()));
        let _sshd = sshd(rig, "PIV AUTH");
        contains(
            &rig.sh(&format!(
                "{SSH} -o PKCS11Provider=$MODULE 127.0.0.1 echo inside"
            )),
            "inside",
        );
    });
}
