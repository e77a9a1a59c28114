//! Certificate paths, built and validated by `rustls-webpki` with our signature checks.

use std::time::SystemTime;

use piv_core::{Certificate, PublicKey, tlv};
use rustls_pki_types::{
    AlgorithmIdentifier, CertificateDer, InvalidSignature, SignatureVerificationAlgorithm,
    UnixTime, alg_id,
};
use webpki::{EndEntityCert, Error, ExtendedKeyUsageValidator, KeyPurposeIdIter, VerifiedPath};

use super::{Trust, day, name_of, usage};
use crate::{Reason, SignatureAlgorithm};

impl Trust {
    /// The certificate, the authorities above it, and the anchor, all valid at `time`.
    pub(crate) fn chain<'a>(
        &'a self,
        certificate: &'a Certificate,
        time: SystemTime,
    ) -> Result<Vec<&'a Certificate>, Reason> {
        check_dates(certificate, time)?;
        let ders = |certificates: &'a [Certificate]| -> Vec<CertificateDer<'a>> {
            let usable = certificates
                .iter()
                .filter(|c| usage::may_sign_certificates(c));
            usable.map(|certificate| certificate.der().into()).collect()
        };
        let (mut anchors, authorities) = (ders(&self.anchors), ders(&self.authorities));
        // webpki does not look at an anchor's dates.
        anchors.retain(|der| Certificate::parse(der).is_ok_and(|c| check_dates(&c, time).is_ok()));
        let anchors = anchors.iter().flat_map(webpki::anchor_from_trusted_cert);
        let anchors: Vec<_> = anchors.collect();

        let verifiers = verifiers();
        let verifiers: Vec<_> = verifiers
            .iter()
            .map(|v| v as &dyn SignatureVerificationAlgorithm)
            .collect();
        let now = UnixTime::since_unix_epoch(
            time.duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default(),
        );
        let der = CertificateDer::from(certificate.der());
        let leaf = EndEntityCert::try_from(&der)
            .map_err(|error| self.explain(certificate, time, &error))?;

        // An authority can have been certified twice; prefer a path without a revoked certificate.
        let unrevoked = |path: &VerifiedPath<'_>| match self
            .revocation(&self.resolve(certificate, path), time)
        {
            crate::Outcome::Failed(_) => Err(Error::CertRevoked),
            _ => Ok(()),
        };
        let build = |filter| {
            leaf.verify_for_usage(
                &verifiers,
                &anchors,
                &authorities,
                now,
                AnyUsage,
                None,
                filter,
            )
        };
        build(Some(&unrevoked))
            .or_else(|_| build(None))
            .map(|path| self.resolve(certificate, &path))
            .map_err(|error| self.explain(certificate, time, &error))
    }

    fn resolve<'a>(
        &'a self,
        leaf: &'a Certificate,
        path: &VerifiedPath<'_>,
    ) -> Vec<&'a Certificate> {
        let authorities = path.intermediate_certificates().filter_map(|step| {
            self.authorities
                .iter()
                .find(|known| known.der() == &*step.der())
        });
        let spki = tlv::encode(0x30, &path.anchor().subject_public_key_info);
        let subject = tlv::encode(0x30, &path.anchor().subject);
        let anchor = self
            .anchors
            .iter()
            .find(|a| a.spki() == spki && a.subject() == subject);
        [leaf]
            .into_iter()
            .chain(authorities)
            .chain(anchor)
            .collect()
    }

    /// webpki names a rule. The key identifiers lead to the certificate that breaks it.
    fn explain(&self, certificate: &Certificate, time: SystemTime, error: &Error) -> Reason {
        let mut current = certificate;
        for _ in 0..MAX_DEPTH {
            let known = self.anchors.iter().chain(&self.authorities);
            let Some(issuer) = known
                .into_iter()
                .find(|issuer| usage::names_issuer(current, issuer))
            else {
                return format!(
                    "the issuer of {} is not in the trust folder",
                    name_of(current)
                );
            };
            if !issuer
                .public_key()
                .is_ok_and(|key| crate::signature::is_signed_by(current.der(), &key))
            {
                return format!("the signature on {} does not verify", name_of(current));
            } else if let Err(reason) = check_dates(issuer, time) {
                return format!("its issuer {reason}");
            } else if !usage::may_sign_certificates(issuer) {
                return format!("{} may not sign certificates", name_of(issuer));
            } else if self.anchors.contains(issuer) {
                break;
            }
            current = issuer;
        }
        format!("no valid path to an anchor ({error})")
    }
}

const MAX_DEPTH: usize = 8;

fn check_dates(certificate: &Certificate, time: SystemTime) -> Result<(), Reason> {
    let name = name_of(certificate);
    match certificate.validity() {
        None => Err(format!("{name} has malformed dates")),
        Some((start, _)) if time < start.to_system_time() => Err(format!(
            "{name} is not valid yet; it starts on {}",
            day(start)
        )),
        Some((_, end)) if time > end.to_system_time() => {
            Err(format!("{name} expired on {}", day(end)))
        }
        Some(_) => Ok(()),
    }
}

/// PIV puts no usage rules on authorities, and `Role` checks the leaf's.
struct AnyUsage;

impl ExtendedKeyUsageValidator for AnyUsage {
    fn validate(&self, _: KeyPurposeIdIter<'_, '_>) -> Result<(), Error> {
        Ok(())
    }
}

#[derive(Debug)]
struct Verifier {
    key: AlgorithmIdentifier,
    signature: AlgorithmIdentifier,
}

impl SignatureVerificationAlgorithm for Verifier {
    fn verify_signature(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let spki = tlv::nest(
            0x30,
            &[
                &tlv::encode(0x30, &self.key),
                &tlv::nest(0x03, &[&[0], key]),
            ],
        );
        let key = PublicKey::from_spki(&spki).map_err(|_| InvalidSignature)?;
        SignatureAlgorithm::parse(&self.signature, None)
            .filter(|algorithm| algorithm.verifies(&key, message, signature))
            .map(drop)
            .ok_or(InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.key
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.signature
    }
}

fn verifiers() -> Vec<Verifier> {
    let rsa = [
        alg_id::RSA_PKCS1_SHA256,
        alg_id::RSA_PKCS1_SHA384,
        alg_id::RSA_PKCS1_SHA512,
        alg_id::RSA_PSS_SHA256,
        alg_id::RSA_PSS_SHA384,
        alg_id::RSA_PSS_SHA512,
        // PSS with SHA-256 again, without the NULLs that RFC 4055 makes optional.
        AlgorithmIdentifier::from_slice(
            b"\x06\x09\x2A\x86\x48\x86\xF7\x0D\x01\x01\x0A\x30\x30\
              \xA0\x0D\x30\x0B\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\
              \xA1\x1A\x30\x18\x06\x09\x2A\x86\x48\x86\xF7\x0D\x01\x01\x08\
              \x30\x0B\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\xA2\x03\x02\x01\x20",
        ),
    ];
    let ecdsa = [
        alg_id::ECDSA_SHA256,
        alg_id::ECDSA_SHA384,
        alg_id::ECDSA_SHA512,
    ];
    let pairs = |key, signatures: &[_]| -> Vec<_> {
        signatures
            .iter()
            .map(|&signature| Verifier { key, signature })
            .collect()
    };
    let mut all = pairs(alg_id::RSA_ENCRYPTION, &rsa);
    all.extend(pairs(alg_id::ECDSA_P256, &ecdsa));
    all.extend(pairs(alg_id::ECDSA_P384, &ecdsa));
    all
}
