//! No real authority signs for a test, so each certificate gets a fresh key and signature.

use std::collections::HashMap;
use std::fs;
use std::process::Command;

use piv_core::{Certificate, tlv};
use piv_sim::samples::pki::{self, Party};
use piv_sim::{Algorithm, PrivateKey, samples};
use piv_verify::{Trust, encoding};

use crate::{judge, on, public_pki};

const ECDSA_WITH_SHA256: &[u8] = b"\x30\x0A\x06\x08\x2A\x86\x48\xCE\x3D\x04\x03\x02";

fn real() -> Option<Vec<Certificate>> {
    let file = fs::read(public_pki(
        "federal/CACertificatesValidatingToFederalCommonPolicyG2.p7b",
    )?)
    .unwrap();
    let bundle = encoding::blocks(&file).remove(0).der.unwrap();
    Some(
        encoding::unbundle(&bundle)
            .into_iter()
            .map(|der| Certificate::parse(der).unwrap())
            .collect(),
    )
}

fn key_id(certificate: &Certificate) -> &[u8] {
    tlv::find(certificate.extension(b"\x55\x1D\x0E").unwrap(), 0x04).unwrap()
}

fn twin(real: &Certificate, keys: &HashMap<&[u8], PrivateKey>) -> Vec<u8> {
    let issuer = real
        .extension(b"\x55\x1D\x23")
        .and_then(|id| [0x30, 0x80].into_iter().try_fold(id, tlv::find));
    let spki = keys[key_id(real)].spki();
    let fields = tlv::Reader::new(tlv::strip(real.signed_part(), 0x30))
        .flatten()
        .enumerate();
    let fields: Vec<_> = fields
        .map(|(index, field)| match index {
            2 => ECDSA_WITH_SHA256,
            6 => &spki,
            _ => field.raw,
        })
        .collect();
    Party(Vec::new(), keys[issuer.unwrap_or(key_id(real))].clone()).sign(&tlv::nest(0x30, &fields))
}

/// Beside the authority in the directory, and with its policies.
fn holder_under(authority: &Certificate, key: &PrivateKey) -> Vec<u8> {
    let Party(own, holder_key) = Party::new("Holder", 1);
    let mut rdns: Vec<_> = tlv::Reader::new(tlv::strip(authority.subject(), 0x30))
        .flatten()
        .map(|rdn| rdn.raw)
        .collect();
    *rdns.last_mut().unwrap() = tlv::strip(&own, 0x30);
    let mut extensions = vec![pki::extension(
        35,
        &tlv::encode(0x30, &tlv::encode(0x80, key_id(authority))),
    )];
    let mapped = authority.extension(b"\x55\x1D\x21").map(|mappings| {
        let mappings = tlv::Reader::new(tlv::strip(mappings, 0x30)).flatten();
        let own: std::collections::BTreeSet<_> = mappings
            .map(|pair| {
                tlv::encode(
                    0x30,
                    tlv::Reader::new(pair.value).flatten().last().unwrap().raw,
                )
            })
            .collect();
        tlv::encode(0x30, &Vec::from_iter(own).concat())
    });
    extensions.extend(
        mapped
            .as_deref()
            .or(authority.extension(b"\x55\x1D\x20"))
            .map(|policies| pki::extension(32, policies)),
    );
    Party(authority.subject().into(), key.clone()).certify(
        &Party(tlv::nest(0x30, &rdns), holder_key),
        1,
        &extensions,
    )
}

#[test]
fn every_real_authority_validates_to_the_common_policy_root() {
    let Some(real) = real() else { return };
    let mut trust = Trust::default();
    assert!(real.iter().all(|certificate| trust.add(certificate.der())));
    for certificate in &real {
        let validation = trust.validate(certificate, &[], &on("2024-10-15")).unwrap();
        assert_eq!(
            validation.anchor.common_name().unwrap(),
            "Federal Common Policy CA G2"
        );
    }
    assert_eq!(real.len(), 146);
}

#[test]
fn a_holder_is_accepted_under_every_authority_that_openssl_accepts() {
    let Some(real) = real() else { return };
    let mut rng = samples::rng(1);
    let keys: HashMap<_, _> = real
        .iter()
        .map(|certificate| {
            (
                key_id(certificate),
                PrivateKey::generate(Algorithm::P256, &mut rng),
            )
        })
        .collect();
    let (folder, mut trust) = (tempfile::tempdir().unwrap(), Trust::default());
    let (mut roots, mut others) = (String::new(), String::new());
    for certificate in &real {
        let twin = twin(certificate, &keys);
        assert!(trust.add(&twin));
        let is_root = certificate.common_name().as_deref() == Some("Federal Common Policy CA G2")
            && certificate.subject() == certificate.issuer();
        *if is_root { &mut roots } else { &mut others } += &encoding::pem("CERTIFICATE", &twin);
    }
    let holders: Vec<_> = real
        .iter()
        .map(|authority| holder_under(authority, &keys[key_id(authority)]))
        .collect();
    let names: Vec<_> = (0..holders.len())
        .map(|number| number.to_string())
        .collect();
    let files = names
        .iter()
        .map(String::as_str)
        .zip(holders.iter().map(|der| encoding::pem("CERTIFICATE", der)));
    for (name, content) in files.chain([("roots", roots), ("others", others)]) {
        fs::write(folder.path().join(name), content).unwrap();
    }
    let options = "verify -attime 1728950400 -policy_check -policy 2.5.29.32.0 -no-CApath -no-CAstore -CAfile roots -untrusted others";
    let theirs = Command::new("openssl")
        .args(options.split(' '))
        .args(&names)
        .current_dir(&folder)
        .output()
        .unwrap();
    let accepted: Vec<usize> = String::from_utf8(theirs.stdout)
        .unwrap()
        .lines()
        .filter_map(|line| line.strip_suffix(": OK")?.parse().ok())
        .collect();

    let ours: Vec<_> = holders
        .iter()
        .map(|holder| judge(&trust, holder, &[], &on("2024-10-15")))
        .collect();
    for number in &accepted {
        assert!(ours[*number].is_ok(), "{:?}", ours[*number]);
    }
    println!(
        "OpenSSL accepts {}, and we {}",
        accepted.len(),
        ours.iter().flatten().count()
    );
    assert!(
        accepted.len() >= 100,
        "{}",
        String::from_utf8_lossy(&theirs.stderr)
    );
}
