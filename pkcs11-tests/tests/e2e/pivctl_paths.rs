//! `pivctl verify` with policies, anchors, and revocation over HTTP.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::sync::{Arc, Mutex};

use serde_json::Value;

use crate::common::*;
use crate::pivctl_verify::report;

/// The result and the detail of a check of 9A.
fn of_9a(report: &Value, property: &str) -> String {
    let mut checks = report["checks"].as_array().unwrap().iter();
    let check = checks
        .find(|check| check["name"] == format!("certificate-9a.{property}"))
        .unwrap();
    format!(
        "{}: {} {}",
        check["result"].as_str().unwrap(),
        check["detail"].as_str().unwrap(),
        check["policies"]
    )
}

#[test]
fn the_small_pkis_get_their_verdicts() {
    let Some(data) = paths::test_data() else {
        return;
    };
    isolated(|rig| {
        let card = rig.insert(cards::standard(Contents::blank()));
        let cases: Vec<_> = data
            .join("../inputs/paths")
            .read_dir()
            .unwrap()
            .flatten()
            .collect();
        for case in &cases {
            card.wire().card.contents = Contents::load(&case.path().join("card")).unwrap();
            let report = report(rig, &case.path().join("trust"), "--at 2026-01-01");
            let results = ["path", "revocation"].map(|property| of_9a(&report, property));
            let is_bad = case.file_name().to_string_lossy().starts_with("bad");
            let has = |word| {
                results
                    .iter()
                    .filter(|result| result.starts_with(word))
                    .count()
            };
            assert!(
                if is_bad {
                    has("failed") == 1
                } else {
                    has("passed") == 2
                },
                "{case:?}: {results:?}"
            );
        }
        assert!(cases.len() >= 8);
    });
}

/// OpenSSL's authority in the home folder, its delegated responder, and a card from it.
fn issue(rig: &Rig) -> Inserted<Card> {
    rig.write("ca.cnf", "[ca]\ndefault_ca = own\n[own]\ndatabase = index\ncertificate = ca.pem\nprivate_key = ca.key\ndefault_md = sha256\n");
    rig.write("holder.der", cards::key(Algorithm::P256, 0x9A).spki());
    rig.sh("new() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=$1 -keyout $1.key -out $1.pem \"${@:2}\"; }
        new root; new ca -CA root.pem -CAkey root.key; new stranger -addext extendedKeyUsage=OCSPSigning
        new delegate -CA ca.pem -CAkey ca.key -addext extendedKeyUsage=OCSPSigning; new colleague -CA ca.pem -CAkey ca.key
             new unchecked -CA ca.pem -CAkey ca.key -addext extendedKeyUsage=OCSPSigning -addext crlDistributionPoints=URI:http://127.0.0.1:8002/
        openssl pkey -pubin -inform der -in holder.der -out holder.pub
        openssl x509 -new -subj /CN=holder -force_pubkey holder.pub -CA ca.pem -CAkey ca.key -out holder.pem -extfile <(
            echo 'certificatePolicies=2.16.840.1.101.3.2.1.3.13'
            echo 'authorityInfoAccess=OCSP;URI:http://127.0.0.1:8001/'
            echo 'crlDistributionPoints=URI:ldap://127.0.0.1:8002/,URI:http://127.0.0.1:8002/ca.crl')
        openssl x509 -in holder.pem -outform der -out holder.der
        mkdir trust; touch index; openssl ca -config ca.cnf -valid holder.pem");
    let mut contents = cards::elliptic();
    contents.set_certificate(0x9A, &rig.read("holder.der"));
    rig.insert(cards::standard(contents))
}

fn check(rig: &Rig, property: &str, options: &str) -> String {
    of_9a(&report(rig, Path::new("trust"), options), property)
}

/// Answers on port 8002 with the file `answer`, and counts the requests.
fn web_server(rig: &Rig) -> Arc<Mutex<usize>> {
    let (listener, answer) = (
        TcpListener::bind("127.0.0.1:8002").unwrap(),
        rig.home.join("answer"),
    );
    let requests = Arc::new(Mutex::new(0));
    let counted = requests.clone();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            BufReader::new(&stream)
                .lines()
                .map_while(std::io::Result::ok)
                .take_while(|line| !line.is_empty())
                .count();
            *counted.lock().unwrap() += 1;
            let _ = stream.write_all(&std::fs::read(&answer).unwrap());
        }
    });
    requests
}

const ONLINE: &str = "--anchor ca.pem --online";

#[test]
fn an_anchor_and_a_policy_can_be_named() {
    isolated(|rig| {
        let _card = issue(rig);
        assert_eq!(rig.try_sh("pivctl verify --trust trust").code, Some(2));
        contains(
            &rig.try_sh("pivctl verify --anchor ca.pem --policy PIV")
                .stdout,
            "3.13 common-authentication",
        );
        contains(
            &check(
                rig,
                "path",
                "--anchor ca.pem --policy 1.2.3 --policy id-fpki-common-authentication",
            ),
            r#"chains to "ca" ["2.16.840.1.101.3.2.1.3.13"]"#,
        );
        contains(
            &check(rig, "path", "--anchor ca.pem --policy piv-i"),
            "failed: no policy that is demanded",
        );
        // The authority's own certificate has no policy.
        rig.sh("cp root.pem ca.pem trust");
        contains(&check(rig, "path", "--policy piv"), r#""ca" has no policy"#);
        contains(&check(rig, "revocation", ""), "not checked");
        contains(&check(rig, "revocation", "--require-revocation"), "failed");
    });
}

#[test]
fn only_a_fresh_response_of_the_authority_or_its_delegate_counts() {
    isolated(|rig| {
        let _card = issue(rig);
        let ask = |signer: &str, options: &str, own: &str| {
            let command = format!(
                "openssl ocsp -port 8001 -index index -CA ca.pem -rsigner {signer}.pem -rkey {signer}.key {options} &> log; :"
            );
            let _responder = rig.serve(&command, "grep -q waiting log && rm log");
            check(rig, "revocation", &format!("{ONLINE} {own}"))
        };
        contains(&ask("ca", "", ""), "passed");
        contains(&ask("delegate", "-resp_key_id", ""), "passed");
        for signer in ["stranger", "colleague", "unchecked"] {
            contains(&ask(signer, "", ""), "is signed neither by");
        }
        contains(&ask("ca", "-badsig", ""), "is signed neither by");
        contains(
            &ask("ca", "-nmin 5", "--at $(date -ud 1hour +%FT%T)"),
            "is out of date",
        );

        // An answer that says how long it holds is kept that long.
        rig.sh("cp index good; openssl ca -config ca.cnf -revoke holder.pem");
        contains(&ask("delegate", "", ""), r#"failed: "holder" was revoked"#);
        rig.sh(": > index");
        contains(&ask("ca", "", ""), "is unknown");
        rig.sh("cp good index");
        contains(&ask("ca", "-ndays 1", ""), "passed");
        contains(&check(rig, "revocation", ONLINE), "passed");
    });
}

#[test]
fn a_crl_is_fetched_within_limits_and_only_for_a_valid_path() {
    isolated(|rig| {
        let (_card, requests) = (issue(rig), web_server(rig));
        let sent = || std::mem::take(&mut *requests.lock().unwrap());
        let publish = || {
            rig.sh("(printf 'HTTP/1.0 200 OK\\r\\n\\r\\n'; openssl ca -config ca.cnf -gencrl -crldays 1) > answer")
        };
        for (answer, expected) in [
            ("404 Not Found\r\n\r\n", "404"),
            (
                "302 Found\r\nLocation: http://127.0.0.1:8002/other\r\n\r\n",
                "302",
            ),
            (
                "200 OK\r\nContent-Length: 9999999999\r\n\r\n",
                "larger than 128 MiB",
            ),
            ("200 OK\r\n\r\n<html>", "not a CRL"),
        ] {
            rig.write("answer", format!("HTTP/1.1 {answer}"));
            let result = check(rig, "revocation", ONLINE);
            assert!(
                result.starts_with("not checked") && result.contains(expected),
                "{result}"
            );
            assert_eq!(sent(), 1);
        }

        publish();
        check(rig, "revocation", "--anchor ca.pem");
        check(rig, "revocation", "--anchor stranger.pem --online");
        check(rig, "revocation", &format!("{ONLINE} --policy 1.2.3"));
        assert_eq!(sent(), 0);
        for _ in 0..2 {
            contains(&check(rig, "revocation", ONLINE), "passed");
        }
        assert_eq!(sent(), 1);

        rig.sh("openssl ca -config ca.cnf -revoke holder.pem; truncate -s -1 .cache/piv-pkcs11/revocation/*");
        // Neither an older CRL in the folder nor another authority's answer keeps the new one away.
        rig.sh("sed 1,2d answer > trust/old.crl
        (printf 'HTTP/1.0 200 OK\\r\\n\\r\\n'; openssl ca -config ca.cnf -gencrl -crldays 9 -cert root.pem -keyfile root.key) > answer");
        contains(&check(rig, "revocation", ONLINE), "passed");
        publish();
        contains(&check(rig, "revocation", ONLINE), "was revoked");
    });
}

#[test]
fn a_root_may_have_signed_itself_with_sha_1() {
    isolated(|rig| {
        let _card = issue(rig);
        rig.sh("openssl req -x509 -newkey rsa:2048 -sha1 -nodes -subj /CN=Old -keyout old.key -out trust/old.pem
                openssl req -x509 -key ca.key -subj /CN=ca -CA trust/old.pem -CAkey old.key -out trust/ca.pem");
        contains(&check(rig, "path", ""), r#"chains to "Old""#);
    });
}
