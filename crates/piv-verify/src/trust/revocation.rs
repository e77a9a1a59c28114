//! CRLs (RFC 5280, section 5). Ours rather than webpki's, to tell "not checked" from "failed"
//! for each certificate, and to choose among CRLs whose issuers share a name.

use std::time::SystemTime;

use der::{Decode, Encode};
use piv_core::{Certificate, tlv};
use x509_cert::certificate::Raw;
use x509_cert::crl::CertificateList;

use super::{Trust, day, name_of, usage};
use crate::Outcome;
use crate::signature::is_signed_by;

pub(super) struct Crl {
    der: Vec<u8>,
    list: CertificateList<Raw>,
}

impl Trust {
    /// What the CRLs say about each certificate in `chain` below its anchor.
    pub(crate) fn revocation(&self, chain: &[&Certificate], time: SystemTime) -> Outcome {
        let mut result = Outcome::Passed("neither it nor an authority above it is revoked".into());
        for (certificate, issuer) in chain.iter().zip(chain.iter().skip(1)).rev() {
            match self.status(certificate, issuer, time) {
                failed @ Outcome::Failed(_) => return failed,
                unknown @ Outcome::NotChecked(_) => result = unknown,
                Outcome::Passed(_) => {}
            }
        }
        result
    }

    /// A listing on any CRL of the issuer counts. Only a current, complete one shows absence.
    fn status(&self, certificate: &Certificate, issuer: &Certificate, time: SystemTime) -> Outcome {
        let crls: Vec<_> = self.crls.iter().filter(|crl| crl.is_from(issuer)).collect();
        let mut revoked = crls
            .iter()
            .filter_map(|crl| crl.revocation_date(certificate));
        if let Some(date) = revoked.find(|date| date.to_system_time() <= time) {
            return Outcome::Failed(format!(
                "{} was revoked on {}",
                name_of(certificate),
                day(date)
            ));
        }
        let issuer = name_of(issuer);
        let complete = crls.iter().filter(|crl| crl.covers(certificate));
        match complete
            .filter_map(|crl| crl.list.tbs_cert_list.next_update)
            .max_by_key(|t| t.to_system_time())
        {
            Some(until) if time <= until.to_system_time() => Outcome::Passed(String::new()),
            Some(until) => Outcome::NotChecked(format!(
                "the CRL of {issuer} is out of date since {}",
                day(until.to_date_time())
            )),
            None if crls.is_empty() => Outcome::NotChecked(format!("no CRL of {issuer}")),
            None => Outcome::NotChecked(format!("no CRL of {issuer} covers it")),
        }
    }
}

impl Crl {
    pub fn parse(der: &[u8]) -> Option<Self> {
        Some(Self {
            list: CertificateList::from_der(der).ok()?,
            der: der.to_vec(),
        })
    }

    fn is_from(&self, issuer: &Certificate) -> bool {
        self.list
            .tbs_cert_list
            .issuer
            .to_der()
            .is_ok_and(|name| name == issuer.subject())
            && usage::may_sign_crls(issuer)
            && issuer
                .public_key()
                .is_ok_and(|key| is_signed_by(&self.der, &key))
    }

    fn revocation_date(&self, certificate: &Certificate) -> Option<der::DateTime> {
        const REMOVE_FROM_CRL: &[u8] = &[0x0A, 1, 8];
        let serial = tlv::trim_zeros(tlv::find(certificate.serial(), 0x02)?);
        let mut entries = self
            .list
            .tbs_cert_list
            .revoked_certificates
            .iter()
            .flatten();
        let entry =
            entries.find(|entry| tlv::trim_zeros(entry.serial_number.as_bytes()) == serial)?;
        let mut extensions = entry.crl_entry_extensions.iter().flatten();
        let lifted = extensions.any(|extension| extension.extn_value.as_bytes() == REMOVE_FROM_CRL);
        (!lifted).then(|| entry.revocation_date.to_date_time())
    }

    /// A delta CRL, a partial one (both have a critical extension), and one issued after the
    /// certificate expired need not list it.
    fn covers(&self, certificate: &Certificate) -> bool {
        let list = &self.list.tbs_cert_list;
        let is_unexpired = |(_, end)| list.this_update.to_date_time() <= end;
        certificate.validity().is_some_and(is_unexpired)
            && list
                .crl_extensions
                .iter()
                .flatten()
                .all(|extension| !extension.critical)
    }
}
