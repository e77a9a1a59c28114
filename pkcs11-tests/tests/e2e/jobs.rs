//! People's daily jobs, each by the recipe in `docs/clients.md` and against a server on loopback.

use std::io::{BufRead, BufReader, Write};

use crate::common::*;

/// With a certificate in 9A that may log in. Its authority is `ca.pem`, and a server's `server.pem`.
pub fn issue(rig: &Rig) -> Contents {
    rig.write("holder.der", cards::key(Algorithm::Rsa2048, 0x9A).spki());
    rig.write("message", MESSAGE);
    rig.sh(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=authority -keyout ca.key -out ca.pem
        openssl pkey -pubin -inform der -in holder.der -out holder.pub
        openssl x509 -new -subj /CN=holder -force_pubkey holder.pub -CA ca.pem -CAkey ca.key -out holder.pem -extfile <(
            echo 'keyUsage=digitalSignature,keyEncipherment'
            echo 'extendedKeyUsage=clientAuth,codeSigning,1.3.6.1.4.1.311.20.2.2'
            echo 'subjectAltName=otherName:1.3.6.1.4.1.311.20.2.3;UTF8:holder@TEST')
        openssl x509 -in holder.pem -outform der -out holder.der
        openssl req -new -newkey rsa:2048 -nodes -subj /CN=server -keyout server.key -CA ca.pem -CAkey ca.key -out server.pem \
            -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost -addext extendedKeyUsage=serverAuth",
    );
    let mut contents = cards::usual();
    contents.set_certificate(0x9A, &rig.read("holder.der"));
    contents
}

fn issued_card(rig: &Rig) -> (Inserted<Card>, Intruder) {
    let card = rig.insert(cards::standard(issue(rig)));
    (card, Intruder::keeping_the_power_on())
}

/// The card has worked, and is locked again.
#[track_caller]
fn was_used(card: &Inserted<Card>) {
    eventually(|| !card.wire().card.is_unlocked());
    assert!(card.wire().card.key_operations() > 0);
    assert_eq!(tries(card), 3);
}

#[test]
fn sssd_authenticates() {
    isolated(|rig| {
        let (card, _power) = issued_card(rig);
        rig.register_alone();
        let child = "/usr/libexec/sssd/p11_child --ca_db ca.pem --verify no_ocsp";
        let found = rig.sh(&format!("{child} --pre"));
        let ["0", token, module, key_id, ..] = found.lines().collect::<Vec<_>>()[..] else {
            panic!("{found}");
        };
        assert_eq!((token, key_id), ("holder", "01"));
        let accepted = rig.sh(&format!("printf {PIN} | {child} --auth --pin --token_name {token} --module_name {module} --key_id {key_id}"));
        assert_eq!(accepted, found);
        was_used(&card);
    });
}

#[test]
fn kerberos_gives_a_ticket() {
    isolated(|rig| {
        let (card, _power) = issued_card(rig);
        rig.write("krb5.conf", format!(
            "[libdefaults]\ndefault_realm = TEST\n[kdcdefaults]\nkdc_listen = 127.0.0.1:8888\nkdc_tcp_listen = 127.0.0.1:8888\n\
            [realms]\nTEST = {{\nkdc = 127.0.0.1:8888\ndatabase_name = {0}/principals\nkey_stash_file = {0}/stash\n\
            pkinit_identity = FILE:{0}/server.pem,{0}/server.key\npkinit_anchors = FILE:{0}/ca.pem\n\
            pkinit_allow_upn = true\npkinit_eku_checking = none\npkinit_kdc_hostname = localhost\n}}\n",
            rig.home.display()
        ));
        let with = "env KRB5_CONFIG=$PWD/krb5.conf KRB5_KDC_PROFILE=$PWD/krb5.conf KRB5CCNAME=$PWD/tickets";
        rig.sh(&format!("{with} kdb5_util create -s -P master; {with} kadmin.local addprinc +requires_preauth -nokey holder"));
        let _kdc = rig.serve(
            &format!("{with} krb5kdc -n"),
            "echo > /dev/tcp/127.0.0.1/8888",
        );
        let tickets = rig.sh(&format!("echo {PIN} | {with} kinit -X X509_user_identity=PKCS11:module_name=$MODULE:certid=01 holder; {with} klist"));
        contains(&tickets, "krbtgt/TEST@TEST");
        was_used(&card);
    });
}

#[test]
fn openvpn_connects() {
    isolated(|rig| {
        let (card, _power) = issued_card(rig);
        let openvpn = "openvpn --dev null --ca ca.pem --proto udp4";
        let _server = rig.serve(
            &format!("{openvpn} --tls-server --local 127.0.0.1 --dh none --cert server.pem --key server.key --log server.log"),
            "grep -q bound server.log",
        );
        let _client = rig.serve(
            &format!("{openvpn} --tls-client --remote 127.0.0.1 --nobind --pkcs11-providers $MODULE \
                --pkcs11-id \"$(openvpn --show-pkcs11-ids $MODULE | sed -n 's/.*Serialized id: *//p' | head -n 1)\" \
                --management $PWD/control unix --management-query-passwords"),
            &listens_at("control"),
        );
        let mut control =
            std::os::unix::net::UnixStream::connect(rig.home.join("control")).unwrap();
        let mut lines = BufReader::new(control.try_clone().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().starts_with(">PASSWORD:Need 'holder token'")));
        writeln!(control, "password 'holder token' {PIN}").unwrap();
        eventually(|| {
            String::from_utf8_lossy(&rig.read("server.log"))
                .contains("[holder] Peer Connection Initiated")
        });
        assert_eq!(card.wire().card.key_operations(), 1);
    });
}

#[test]
fn a_luks_volume_opens() {
    isolated(|rig| {
        let (card, _power) = issued_card(rig);
        rig.register_alone();
        rig.sh(&format!(
            "truncate -s 20M disk; printf secret > old
            cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000 disk old
            PASSWORD=secret PIN={PIN} systemd-cryptenroll --pkcs11-token-uri='pkcs11:id=%03' disk
            cryptsetup luksRemoveKey -q disk old
            echo {PIN} | cryptsetup open --test-passphrase --token-only disk"
        ));
        was_used(&card);
    });
}

#[test]
fn osslsigncode_signs() {
    isolated(|rig| {
        let (card, _power) = issued_card(rig);
        let verdict = rig.sh(&format!(
            "osslsigncode sign -pkcs11module $MODULE -key 'pkcs11:id=%01;type=private' -pass {PIN} -certs holder.pem \
                -in /usr/lib/systemd/boot/efi/linux*.efi.stub -out signed.efi
            osslsigncode verify -CAfile ca.pem -in signed.efi"
        ));
        contains(&verdict, "Signature verification: ok");
        was_used(&card);
    });
}

#[test]
fn git_signs_a_commit() {
    isolated(|rig| {
        let (card, _power) = issued_card(rig);
        rig.write("askpass", format!("#!/bin/sh\necho {PIN}\n"));
        let _agent = rig.serve(
            "ssh-agent -D -a $PWD/agent -P \"$ARTIFACTS/*\"",
            &listens_at("agent"),
        );
        let log = rig.sh(
            "chmod +x askpass; export SSH_AUTH_SOCK=$PWD/agent SSH_ASKPASS=$PWD/askpass SSH_ASKPASS_REQUIRE=force
            ssh-add -s $MODULE
            git init -q work; cd work; git config user.name holder; git config user.email holder@example.org
            git config gpg.format ssh
            git config user.signingKey \"key::$(pivctl key public 9a --format openssh)\"
            git commit -q -S --allow-empty -m signed
            echo \"holder@example.org $(pivctl key public 9a --format openssh)\" > signers
            git -c gpg.ssh.allowedSignersFile=signers log --format=%G?
            ssh-add -e $MODULE",
        );
        assert_eq!(log, "G\n");
        was_used(&card);
    });
}
