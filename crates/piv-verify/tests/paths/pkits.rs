use std::collections::BTreeMap;
use std::fs;

use piv_verify::Trust;

use crate::{judge, on, public_pki};

fn suite() -> Option<(Trust, BTreeMap<String, Vec<u8>>)> {
    let (folder, mut trust, mut leaves) = (public_pki("pkits")?, Trust::default(), BTreeMap::new());
    for file in ["certs", "crls"]
        .into_iter()
        .flat_map(|part| folder.join(part).read_dir().unwrap().flatten())
    {
        let content = fs::read(file.path()).unwrap();
        match file.file_name().to_str().unwrap().strip_suffix("EE.crt") {
            Some(name) => drop(leaves.insert(name.to_owned(), content)),
            None => assert!(trust.add(&content), "{file:?}"),
        }
    }
    Some((trust, leaves))
}

#[test]
fn no_invalid_path_is_accepted_and_only_dsa_and_indirect_crls_are_refused() {
    let Some((trust, leaves)) = suite() else {
        return;
    };
    let mut criteria = on("2020-01-01");
    criteria.require_revocation = true;
    let mut refused = Vec::new();
    for (name, leaf) in &leaves {
        let is_invalid = name.starts_with("Invalid")
            || [4, 5, 7, 8, 9, 12]
                .iter()
                .any(|number| *name == format!("DifferentPoliciesTest{number}"));
        match judge(&trust, leaf, &[], &criteria) {
            Ok(_) => assert!(!is_invalid, "{name} is accepted"),
            Err(reason) if is_invalid => {
                println!("{name}: {reason}");
                let rules = [
                    ("nameConstraints", "name constraints"),
                    ("pathLen", "path length"),
                    ("Revoked", "was revoked"),
                    ("olic", "olic"),
                ];
                assert!(
                    rules
                        .iter()
                        .all(|(test, rule)| !name.contains(test) || reason.contains(rule)),
                    "{name}: {reason}"
                );
            }
            Err(reason) => {
                assert!(
                    reason.contains(if name.contains("DSA") {
                        "DSA"
                    } else {
                        "indirect CRL"
                    }),
                    "{name}: {reason}"
                );
                refused.push(name);
            }
        }
    }
    assert_eq!((leaves.len(), refused.len()), (223, 9), "{refused:?}");
}

/// The suite's cases that start with a set of policies.
#[test]
fn a_demanded_policy_must_hold_in_the_anchors_terms() {
    let Some((trust, leaves)) = suite() else {
        return;
    };
    let policy = |number: &u8| format!("2.16.840.1.101.3.2.1.48.{number}");
    for (name, holding, failing) in [
        ("ValidCertificatePathTest1", &[1][..], 2),
        ("AllCertificatesNoPoliciesTest2", &[], 1),
        ("OverlappingPoliciesTest6", &[1], 2),
        ("AllCertificatesSamePoliciesTest13", &[1, 2, 3], 4),
        ("AnyPolicyTest14", &[1], 2),
        ("ValidPolicyMappingTest1", &[1], 2),
        ("ValidPolicyMappingTest3", &[2], 1),
        ("ValidPolicyMappingTest5", &[1], 6),
        ("ValidPolicyMappingTest6", &[1], 6),
        ("ValidPolicyMappingTest12", &[1, 2], 3),
    ] {
        let with = |wanted: &[&str]| judge(&trust, &leaves[name], wanted, &on("2020-01-01"));
        assert_eq!(
            with(&[]),
            Ok(holding.iter().map(policy).collect()),
            "{name}"
        );
        assert!(
            holding
                .iter()
                .all(|number| with(&[&policy(&failing), &policy(number)]).is_ok())
        );
        assert!(
            with(&[&policy(&failing)])
                .unwrap_err()
                .contains("no policy that is demanded")
        );
    }
}
