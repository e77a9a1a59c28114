//! OCSP requests and responses (RFC 6960).
//!
//! A request has no nonce: large responders sign their answers beforehand. The dates show freshness.

use std::time::SystemTime;

use piv_core::Certificate;
use piv_core::tlv::{self, Reader, Tlv};

use super::member::{DISTRIBUTION_POINTS, Member, OCSP_NO_CHECK};
use super::revocation::{CLOCK_SKEW, Status};
use super::search::Validator;
use super::{day, usage};
use crate::signature::hash_named;
use crate::x509::{self, Signed};
use crate::{Hash, Reason};

pub(super) struct Answer {
    pub status: Status,
    pub made: der::DateTime,
    /// Whether it says how long it holds.
    pub may_be_kept: bool,
}

pub(super) fn request(member: &Member, issuer: &Member) -> Vec<u8> {
    const SHA1: &[u8] = b"\x30\x09\x06\x05\x2B\x0E\x03\x02\x1A\x05\x00";
    let id = [
        SHA1,
        &hashes(Hash::Sha1, member, issuer),
        member.certificate.serial(),
    ]
    .concat();
    // CertID, Request, requestList, TBSRequest and OCSPRequest.
    (0..5).fold(id, |inner, _| tlv::encode(0x30, &inner))
}

impl Validator<'_> {
    /// `above` is its path from its issuer on. An error completes "the response ...".
    pub(super) fn judge_response(
        &self,
        response: &[u8],
        member: &Member,
        above: &[&Member],
        now: SystemTime,
    ) -> Result<Answer, Reason> {
        let issuer = above.first().ok_or(MALFORMED)?;
        let outer = x509::sequence(response).ok_or(MALFORMED)?;
        match x509::field(&outer, 0x0A).ok_or(MALFORMED)? {
            [0] => {}
            [3] => return Err("says to try later".into()),
            _ => return Err("is a refusal".into()),
        }
        let basic = x509::field(&outer, 0xA0)
            .and_then(|bytes| tlv::find(x509::only(bytes, 0x30)?, 0x04))
            .ok_or(MALFORMED)?;
        let (parts, signed) = (
            x509::sequence(basic).ok_or(MALFORMED)?,
            Signed::parse(basic)?,
        );
        let enclosed = x509::field(&parts, 0xA0)
            .and_then(x509::sequence)
            .unwrap_or_default();
        let mut delegates = enclosed
            .iter()
            .take(MAX_CERTIFICATES)
            .flat_map(|found| Certificate::parse(found.raw))
            .map(Member::new);
        if !issuer.has_signed(&signed)
            && !delegates.any(|delegate| {
                delegate.has_signed(&signed) && self.is_responder(&delegate, above, now)
            })
        {
            return Err(format!(
                "is signed neither by {} nor by a responder that it has named",
                issuer.name()
            ));
        }

        let data = x509::field(&parts, 0x30)
            .and_then(x509::elements)
            .ok_or(MALFORMED)?;
        check_extensions(&data)?;
        let responses = x509::field(&data, 0x30)
            .and_then(x509::elements)
            .ok_or(MALFORMED)?;
        let mut singles = responses
            .iter()
            .filter_map(|single| x509::sequence(single.raw));
        let single = singles.find(|single| {
            single
                .first()
                .is_some_and(|id| identifies(id, member, issuer))
        });
        self.judge_single(&single.ok_or("is about another certificate")?, member, now)
    }

    fn judge_single(
        &self,
        single: &[Tlv<'_>],
        member: &Member,
        now: SystemTime,
    ) -> Result<Answer, Reason> {
        let [_, status, this_update, rest @ ..] = single else {
            return Err(MALFORMED.into());
        };
        check_extensions(rest)?;
        let first_time = |content| {
            Reader::new(content)
                .any()
                .ok()
                .and_then(x509::time)
                .ok_or(MALFORMED)
        };
        let (made, until) = (
            first_time(this_update.raw)?,
            x509::field(rest, 0xA0).map(first_time).transpose()?,
        );
        let (time, start) = (self.criteria.time, made.to_system_time());
        if start > now + CLOCK_SKEW {
            return Err(format!("is dated {}, which is yet to come", day(made)));
        } else if time > until.map_or(start + CLOCK_SKEW, |until| until.to_system_time()) {
            return Err(format!(
                "is out of date since {}",
                day(until.unwrap_or(made))
            ));
        }
        let status = match status.tag {
            0xA1 if self.counts(first_time(status.value)?, made) => {
                Status::Revoked(first_time(status.value)?)
            }
            0xA1 => Status::Good,
            0x80 if member
                .certificate
                .validity()
                .is_some_and(|(_, end)| made <= end) =>
            {
                Status::Good
            }
            0x80 => return Err("was made after the certificate had expired".into()),
            _ => return Err("says that the certificate is unknown".into()),
        };
        Ok(Answer {
            status,
            made,
            may_be_kept: until.is_some_and(|until| now < until.to_system_time()),
        })
    }

    /// Section 4.2.2.2. Responders' certificates are short-lived, so the present counts too.
    fn is_responder(&self, delegate: &Member, above: &[&Member], now: SystemTime) -> bool {
        let is_unrevoked = || {
            delegate.certificate.extension(OCSP_NO_CHECK).is_some()
                || match self.status_by_fetched_crls(delegate, above, Vec::new()) {
                    Status::Good => true,
                    // An authority may choose to give no way of checking.
                    Status::Unknown(_) => delegate.extension(DISTRIBUTION_POINTS).is_none(),
                    Status::Revoked(_) | Status::OnHold(_) => false,
                }
        };
        above.first().is_some_and(|issuer| {
            delegate.issuer == issuer.subject && delegate.check_signature(issuer).is_ok()
        }) && [now, self.criteria.time]
            .iter()
            .any(|time| delegate.check_alone(*time).is_ok())
            && usage::may_sign_responses(&delegate.certificate)
            && is_unrevoked()
    }
}

const MALFORMED: &str = "is malformed";
const MAX_CERTIFICATES: usize = 8;

fn check_extensions(fields: &[Tlv<'_>]) -> Result<(), Reason> {
    // A responder's name has the same tag, and comes before the list of responses.
    let last = fields.last().filter(|field| field.tag == 0xA1);
    let extensions = x509::extensions(last.map(|field| field.value)).ok_or(MALFORMED)?;
    match extensions.iter().any(|extension| extension.is_critical) {
        true => Err("has an unknown critical extension".into()),
        false => Ok(()),
    }
}

fn identifies(id: &Tlv<'_>, member: &Member, issuer: &Member) -> bool {
    let Some(&[algorithm, name, key, serial]) = x509::sequence(id.raw).as_deref() else {
        return false;
    };
    hash_named(algorithm.value)
        .is_some_and(|hash| hashes(hash, member, issuer) == [name.raw, key.raw].concat())
        && x509::serial(serial.value) == x509::serial_of(&member.certificate)
}

/// Of the issuer's name and key, as a CertID has them.
fn hashes(hash: Hash, member: &Member, issuer: &Member) -> Vec<u8> {
    let bits = [0x30, 0x03]
        .into_iter()
        .try_fold(issuer.certificate.spki(), tlv::find);
    let key = bits.and_then(|bits| bits.get(1..)).unwrap_or_default();
    [member.certificate.issuer(), key]
        .map(|part| tlv::encode(0x04, &hash.digest(&[part])))
        .concat()
}
