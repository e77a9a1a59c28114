use piv_core::{Certificate, tlv};
use piv_sim::samples::pki::{Party, authority, extension};
use piv_verify::Trust;

use crate::{judge, on};

fn trust_in(files: &[Vec<u8>]) -> Trust {
    let mut trust = Trust::default();
    assert!(files.iter().all(|file| trust.add(file)));
    trust
}

fn strictly(files: &[Vec<u8>], leaf: &[u8]) -> Result<(), String> {
    let mut criteria = on("2026-01-01");
    criteria.require_revocation = true;
    judge(&trust_in(files), leaf, &[], &criteria).map(drop)
}

#[test]
fn a_mesh_of_bridges_is_searched_within_a_bound() {
    let (root, bridges) = (
        Party::new("Root", 1),
        [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13]
            .map(|key| Party::new(&format!("Bridge {key}"), key)),
    );
    let mut files = vec![root.certify(&root, 0, &[authority()])];
    files.extend(bridges.iter().flat_map(|issuer| {
        bridges
            .iter()
            .filter(|other| other.0 != issuer.0)
            .map(|other| issuer.certify(other, 1, &[authority()]))
    }));
    let leaf = bridges[0].certify(&Party::new("Holder", 14), 2, &[]);
    assert!(
        judge(&trust_in(&files), &leaf, &[], &on("2026-01-01"))
            .unwrap_err()
            .contains("too many ways")
    );
    files.push(root.certify(&bridges[11], 3, &[authority()]));
    assert!(judge(&trust_in(&files), &leaf, &[], &on("2026-01-01")).is_ok());
}

#[test]
fn the_issuers_other_key_speaks_for_it_and_a_namesake_clears_nothing() {
    let [root, old, new, other, namesake] =
        [("Root", 1), ("CA", 2), ("CA", 3), ("Other", 4), ("CA", 5)]
            .map(|(name, key)| Party::new(name, key));
    let mut files = vec![
        root.crl(&[], 0, &[]),
        other.crl(&[], 0, &[]),
        other.certify(&namesake, 1, &[authority()]),
    ];
    files.extend(
        (1..)
            .zip([&root, &old, &new, &other])
            .map(|(serial, party)| root.certify(party, serial, &[authority()])),
    );
    let leaf = old.certify(&Party::new("Holder", 6), 9, &[]);
    let with = |more: &[Vec<u8>]| strictly(&[&files, more].concat(), &leaf);

    assert_eq!(with(&[new.crl(&[8], 100, &[])]), Ok(()));
    assert!(
        with(&[new.crl(&[9], 100, &[])])
            .unwrap_err()
            .contains("\"Holder\" was revoked")
    );
    assert!(
        with(&[namesake.crl(&[], 0, &[])])
            .unwrap_err()
            .contains("standing is not shown")
    );
    assert!(
        with(&[new.crl(&[], 0, &[]), root.crl(&[3], 0, &[])])
            .unwrap_err()
            .contains("a key that is revoked")
    );
    assert_eq!(
        with(&[old.crl(&[], 0, &[]), Party::new("CA", 7).crl(&[9], 0, &[])]),
        Ok(())
    );
}

#[test]
fn an_issuing_authority_as_the_anchor_keeps_its_constraints_and_failures_name_the_nameless() {
    let (root, issuing) = (Party::new("Root", 1), Party::new("Issuing", 2));
    let only_example = extension(
        30,
        &tlv::encode(
            0x30,
            &tlv::encode(0xA0, &tlv::encode(0x30, b"\x82\x0Bexample.org")),
        ),
    );
    let mut trust = Trust::default();
    trust.add_anchor(
        Certificate::parse(&root.certify(&issuing, 1, &[authority(), only_example])).unwrap(),
    );
    let for_host = |host: &str| {
        let names = extension(17, &tlv::encode(0x30, &tlv::encode(0x82, host.as_bytes())));
        judge(
            &trust,
            &issuing.certify(&Party(vec![0x30, 0], root.1.clone()), 7, &[names]),
            &[],
            &on("2026-01-01"),
        )
    };
    assert!(for_host("a.Example.org").is_ok());
    assert_eq!(
        for_host("badexample.org").unwrap_err(),
        r#"the name badexample.org of serial number 0107 from "CN=Issuing" is outside the name constraints of "Issuing""#
    );
}

#[test]
fn a_crl_or_a_revocation_from_the_future_never_clears_a_holder() {
    let root = Party::new("Root", 1);
    let leaf = root.certify(&Party::new("Holder", 2), 9, &[]);
    let in_2030 = |crl: Vec<u8>, which: usize| {
        let mut signed = tlv::Reader::new(tlv::strip(&crl, 0x30))
            .any()
            .unwrap()
            .raw
            .to_vec();
        let dates: Vec<_> = (0..signed.len())
            .filter(|at| signed[*at..].starts_with(b"\x17\x0D20"))
            .collect();
        signed[dates[which] + 2] = b'3';
        root.sign(&signed)
    };
    let with = |crl, is_present| {
        let mut criteria = on("2026-01-01");
        (criteria.require_revocation, criteria.is_present) = (true, is_present);
        judge(
            &trust_in(&[root.certify(&root, 0, &[authority()]), crl]),
            &leaf,
            &[],
            &criteria,
        )
        .err()
        .unwrap_or_default()
    };
    let listed_later = in_2030(root.crl(&[9], 0, &[]), 1);
    assert!(with(listed_later.clone(), false).contains("was revoked"));
    assert!(with(in_2030(listed_later.clone(), 0), true).contains("was revoked"));
    assert_eq!(with(in_2030(listed_later, 0), false), "");
    assert!(with(in_2030(root.crl(&[], 0, &[]), 0), true).contains("yet to come"));
}

#[test]
fn thousands_of_partitions_hide_no_revocation_and_a_holder_signs_no_crl() {
    let (root, twin) = (Party::new("Root", 1), Party::new("Root", 3));
    let point = |path: &str| {
        tlv::encode(
            0x30,
            &tlv::encode(
                0xA0,
                &tlv::encode(
                    0xA0,
                    &tlv::encode(0x86, format!("http://example.org/{path}").as_bytes()),
                ),
            ),
        )
    };
    let leaf = root.certify(
        &Party::new("Holder", 2),
        9,
        &[extension(31, &tlv::encode(0x30, &point("a")))],
    );
    let mut files = vec![
        root.certify(&root, 0, &[authority()]),
        root.certify(&twin, 1, &[]),
        twin.crl(&[], 0, &[]),
    ];
    files.extend(std::iter::repeat_n(
        root.crl(&[], 0, &[extension(28, &point("A"))]),
        2600,
    ));
    assert!(
        strictly(&files, &leaf)
            .unwrap_err()
            .contains("may not sign CRLs")
    );
    files.push(root.crl(&[9], 0, &[extension(28, &point("a"))]));
    assert!(strictly(&files, &leaf).unwrap_err().contains("was revoked"));
}
