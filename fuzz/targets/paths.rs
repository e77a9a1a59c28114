//! Paths, constraints, policies, CRLs and OCSP. What is edited is signed anew, so that it is believed.

#![no_main]

mod edits;

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use piv_core::{Certificate, tlv};
use piv_sim::samples::pki::{Party, authority, extension};
use piv_verify::{Criteria, Network, Outcome, Question, Trust};

libfuzzer_sys::fuzz_target!(|input: (u8, edits::Edits)| {
    let (part, edits) = (usize::from(input.0) % 8, input.1);
    let mut parts = PKI.clone();
    if let Some((signer, der)) = parts.get_mut(part) {
        *der = PARTIES[*signer].sign(&edits::edited(
            tlv::Reader::new(tlv::strip(der, 0x30)).any().unwrap().raw,
            &edits,
        ));
    }
    let Ok(holder) = Certificate::parse(&parts[0].1) else {
        return;
    };
    let mut trust = Trust::default();
    trust.add_anchor(ROOT.clone());
    for (_, der) in &parts[1..] {
        trust.add(der);
    }
    let responder = Responder(part.saturating_sub(5), &edits);
    let mut criteria = Criteria::at(now());
    criteria.network = (part > 5).then_some(&responder as _);
    let validation = trust.validate(&holder, &["1.2.3".into()], &criteria);
    assert!(!edits.is_empty() || matches!(validation.unwrap().revocation, Outcome::Passed(_)));
});

/// Ed25519, whose signatures are the quickest to make and to check.
static PARTIES: LazyLock<[Party; 3]> = LazyLock::new(|| {
    [("Root", 1), ("Issuing", 2), ("Holder", 3)].map(|(name, key)| {
        Party(
            piv_sim::Subject::new(name, 0).name,
            piv_sim::samples::key(piv_sim::Algorithm::Ed25519, key),
        )
    })
});

static ROOT: LazyLock<Certificate> = LazyLock::new(|| {
    Certificate::parse(&PARTIES[0].certify(&PARTIES[0], 0, &[authority()])).unwrap()
});

/// Each part with the number of its signer. The holder's certificate comes first.
static PKI: LazyLock<[(usize, Vec<u8>); 5]> = LazyLock::new(|| {
    let [root, issuing, holder] = &*PARTIES;
    let (ours, theirs, url) = (
        b"\x06\x02\x2A\x03",
        b"\x06\x02\x2A\x04",
        tlv::encode(0x86, b"http://a.example/c"),
    );
    let point = seq(&[&tlv::encode(0xA0, &tlv::encode(0xA0, &url))]);
    let access = seq(&[&seq(&[b"\x06\x08\x2B\x06\x01\x05\x05\x07\x30\x01", &url])]);
    let (directory, address) = (
        tlv::encode(0xA4, &holder.0),
        tlv::encode(0x87, &[10, 0, 0, 0, 255, 0, 0, 0]),
    );
    let bases = [
        &directory[..],
        &address,
        b"\x81\x07example",
        b"\x82\x07example",
        b"\x86\x08.example",
    ];
    let of_holder = [
        extension(
            17,
            &seq(&[
                b"\x81\x09a@example\x82\x09a.example\x87\x04\x0A\0\0\x01",
                &url,
            ]),
        ),
        extension(31, &seq(&[&point])),
        extension(32, &seq(&[&seq(&[theirs])])),
        seq(&[
            b"\x06\x08\x2B\x06\x01\x05\x05\x07\x01\x01",
            &tlv::encode(4, &access),
        ]),
    ];
    let of_issuing = [
        extension(19, &seq(&[b"\x01\x01\xFF\x02\x01\x01"])),
        extension(
            30,
            &seq(&[&tlv::encode(0xA0, &bases.map(|base| seq(&[base])).concat())]),
        ),
        extension(
            32,
            &seq(&[&seq(&[ours]), &seq(&[b"\x06\x04\x55\x1D\x20\x00"])]),
        ),
        extension(33, &seq(&[&seq(&[ours, theirs])])),
        extension(36, &seq(&[b"\x80\x01\x00\x81\x01\x00"])),
        extension(54, b"\x02\x01\x00"),
    ];
    [
        (1, issuing.certify(holder, 2, &of_holder)),
        (0, root.certify(issuing, 1, &of_issuing)),
        (0, root.crl(&[3], 0, &[])),
        (1, issuing.crl(&[3], 1, &[extension(28, &point)])),
        (
            1,
            issuing.crl(&[4], 0, &[extension(27, &[2, 1, 1]), extension(28, &point)]),
        ),
    ]
});

/// With 1 it edits what it signs, and with 2 the whole answer.
struct Responder<'a>(usize, &'a edits::Edits);

impl Network for Responder<'_> {
    fn fetch(&self, question: &Question) -> Result<Vec<u8>, String> {
        let request = question.ocsp_request.as_deref().ok_or("no CRL")?;
        let id = (0..4).fold(request, |inner, _| tlv::strip(inner, 0x30));
        let edited = |stage, der: Vec<u8>| {
            if stage == self.0 {
                edits::edited(&der, self.1)
            } else {
                der
            }
        };
        let (start, end) = (
            b"\x18\x0F20200101000000Z",
            tlv::encode(0xA0, b"\x18\x0F20490101000000Z"),
        );
        let data = seq(&[
            &tlv::encode(0xA1, &PARTIES[1].0),
            start,
            &seq(&[&seq(&[id, &[0x80, 0], start, &end])]),
        ]);
        let signed = PARTIES[1].sign(&edited(1, data));
        let basic = seq(&[
            tlv::strip(&signed, 0x30),
            &tlv::encode(0xA0, &seq(&[&PKI[0].1])),
        ]);
        let typed = seq(&[
            b"\x06\x09\x2B\x06\x01\x05\x05\x07\x30\x01\x01",
            &tlv::encode(4, &basic),
        ]);
        Ok(edited(2, seq(&[&[0x0A, 1, 0], &tlv::encode(0xA0, &typed)])))
    }

    fn now(&self) -> SystemTime {
        now()
    }
}

fn now() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_767_225_600)
}

fn seq(parts: &[&[u8]]) -> Vec<u8> {
    tlv::nest(0x30, parts)
}
