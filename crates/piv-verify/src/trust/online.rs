//! Asking a certificate's OCSP responder, or else fetching its CRL.
//!
//! Only a certificate in a path that has been validated gets here, so a card cannot choose an address.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::SystemTime;

use super::crl::Crl;
use super::distribution::{ALL_REASONS, Point, Reasons};
use super::member::{AUTHORITY_ACCESS, DISTRIBUTION_POINTS, Member};
use super::ocsp::{self, Answer};
use super::revocation::{Standing, Status};
use super::search::Validator;
use crate::{Reason, encoding, x509};

/// The caller's HTTP client and cache. Nothing that it gives is believed unchecked.
pub trait Network {
    /// Asks the server. The error says why there is no answer.
    fn fetch(&self, question: &Question) -> Result<Vec<u8>, String>;

    /// An answer that was [kept](Self::keep).
    fn kept(&self, _question: &Question) -> Option<Vec<u8>> {
        None
    }

    /// Is given an answer that is authentic, and says how long it holds.
    fn keep(&self, _question: &Question, _answer: &[u8]) {}

    /// The present, which need not be the moment that is judged.
    fn now(&self) -> SystemTime {
        SystemTime::now()
    }
}

/// What to fetch.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Question {
    /// An address that starts with `http://`, in printable ASCII.
    pub url: String,
    /// The OCSP request to post there. Without one, the address is a CRL's.
    pub ocsp_request: Option<Vec<u8>>,
}

/// What the network has given, so that nothing is asked twice.
#[derive(Default)]
pub(super) struct Fetched {
    responses: RefCell<HashMap<Question, Vec<u8>>>,
    crls: RefCell<HashMap<String, Rc<Crl>>>,
    failures: RefCell<HashMap<String, Reason>>,
}

impl Validator<'_> {
    /// `above` is its path from its issuer on.
    pub(super) fn status(&self, member: &Member, above: &[&Member]) -> Status {
        let known = self.status_by_crls(member, above, &[]);
        let Some(network) = self
            .criteria
            .network
            .filter(|_| !matches!(known, Status::Revoked(_)))
        else {
            return known;
        };
        let mut troubles = Vec::new();
        for url in usable(responders(member)) {
            match (self.ask_responder(network, url, member, above), &known) {
                (
                    Ok(Answer {
                        status: Status::Good,
                        made,
                        ..
                    }),
                    Status::OnHold(since),
                ) if made <= *since => {}
                (Ok(answer), _) => return answer.status,
                (Err(trouble), _) => troubles.push(trouble),
            }
        }
        self.status_by_fetched_crls(member, above, troubles)
    }

    /// Those in the trust folder count too. `troubles` says what has failed before.
    pub(super) fn status_by_fetched_crls(
        &self,
        member: &Member,
        above: &[&Member],
        mut troubles: Vec<Reason>,
    ) -> Status {
        let (mut crls, mut lacks_delta) = (Vec::new(), false);
        for extension in [DISTRIBUTION_POINTS, FRESHEST_CRL] {
            let (points, mut covered) = (Point::all(member, extension), 0);
            for url in usable(
                points
                    .iter()
                    .filter(|point| !point.is_indirect())
                    .flat_map(Point::addresses),
            ) {
                match self.fetch_crl(url, member, above) {
                    Ok(crl) => {
                        covered |= self.worth(&crl, member, above);
                        crls.push(crl);
                    }
                    Err(trouble) => troubles.push(trouble),
                }
                lacks_delta = extension == FRESHEST_CRL && covered != ALL_REASONS;
                if covered == ALL_REASONS {
                    break;
                }
            }
        }
        match self.status_by_crls(
            member,
            above,
            &crls.iter().map(Rc::as_ref).collect::<Vec<_>>(),
        ) {
            Status::Unknown(reason) => troubles.insert(0, reason),
            Status::Good if lacks_delta => {
                troubles.insert(0, format!("no current delta CRL for {}", member.name()))
            }
            known => return known,
        }
        Status::Unknown(troubles.join("; "))
    }

    /// The reasons for which `crl` is a current and authentic one for `member`.
    fn worth(&self, crl: &Crl, member: &Member, above: &[&Member]) -> Reasons {
        let is_current = self
            .criteria
            .network
            .zip(crl.next_update)
            .is_some_and(|(network, until)| network.now() < until.to_system_time());
        match is_current
            && crl.issuer == member.issuer
            && crl.defect.is_none()
            && self.standing(crl, above) == Ok(Standing::Clears)
        {
            true => crl.scope.reasons_for(member),
            false => 0,
        }
    }

    fn ask_responder(
        &self,
        network: &dyn Network,
        url: String,
        member: &Member,
        above: &[&Member],
    ) -> Result<Answer, Reason> {
        let question = Question {
            url,
            ocsp_request: above.first().map(|issuer| ocsp::request(member, issuer)),
        };
        let judge = |response: &[u8]| {
            let answer = self.judge_response(response, member, above, network.now());
            answer.map_err(|fault| format!("the OCSP response from {} {fault}", question.url))
        };
        if let Some(response) = self.fetched.responses.borrow().get(&question) {
            return judge(response);
        }
        if let Some(Ok(
            answer @ Answer {
                may_be_kept: true, ..
            },
        )) = network.kept(&question).map(|response| judge(&response))
        {
            return Ok(answer);
        }
        let response = self.fetch(network, &question)?;
        let answer = judge(&response);
        if answer.as_ref().is_ok_and(|answer| answer.may_be_kept) {
            network.keep(&question, &response);
        }
        self.fetched
            .responses
            .borrow_mut()
            .insert(question.clone(), response);
        answer
    }

    fn fetch_crl(
        &self,
        url: String,
        member: &Member,
        above: &[&Member],
    ) -> Result<Rc<Crl>, Reason> {
        let network = self.criteria.network.ok_or("nothing is fetched")?;
        if let Some(crl) = self.fetched.crls.borrow().get(&url) {
            return Ok(crl.clone());
        }
        let question = Question {
            url,
            ocsp_request: None,
        };
        let may_be_kept = |crl: &Crl| self.worth(crl, member, above) != 0;
        let mut crl = network
            .kept(&question)
            .and_then(|der| Crl::parse(&der))
            .filter(may_be_kept);
        if crl.is_none() {
            encoding::visit(&mut self.fetch(network, &question)?, |_, der| {
                let Some((der, found)) = der
                    .filter(|_| crl.is_none())
                    .and_then(|der| Some((der, Crl::parse(der)?)))
                else {
                    return;
                };
                if may_be_kept(&found) {
                    network.keep(&question, der);
                }
                crl = Some(found);
            });
        }
        let crl = Rc::new(crl.ok_or_else(|| self.give_up(&question, "it is not a CRL"))?);
        self.fetched
            .crls
            .borrow_mut()
            .insert(question.url, crl.clone());
        Ok(crl)
    }

    fn fetch(&self, network: &dyn Network, question: &Question) -> Result<Vec<u8>, Reason> {
        if let Some(failure) = self.fetched.failures.borrow().get(&question.url) {
            return Err(failure.clone());
        }
        network
            .fetch(question)
            .map_err(|cause| self.give_up(question, &cause))
    }

    /// A server that has failed is not waited for again.
    fn give_up(&self, question: &Question, cause: &str) -> Reason {
        let failure = format!("{}: {cause}", question.url);
        self.fetched
            .failures
            .borrow_mut()
            .insert(question.url.clone(), failure.clone());
        failure
    }
}

const FRESHEST_CRL: u8 = 46;
const MAX_ADDRESSES: usize = 3;

fn responders(member: &Member) -> impl Iterator<Item = &[u8]> {
    const OCSP: &[u8] = b"\x2B\x06\x01\x05\x05\x07\x30\x01";
    let descriptions = member
        .certificate
        .extension(AUTHORITY_ACCESS)
        .and_then(x509::sequence);
    descriptions
        .into_iter()
        .flatten()
        .filter_map(|description| match x509::sequence(description.raw)?[..] {
            [method, location] if method.value == OCSP && location.tag == 0x86 => {
                Some(location.value)
            }
            _ => None,
        })
}

fn usable<'a>(addresses: impl Iterator<Item = &'a [u8]>) -> impl Iterator<Item = String> {
    let is_http = |url: &&[u8]| {
        url.get(..7)
            .is_some_and(|scheme| scheme.eq_ignore_ascii_case(b"http://"))
            && url.iter().all(|c| *c == b' ' || c.is_ascii_graphic())
    };
    addresses
        .filter(is_http)
        .take(MAX_ADDRESSES)
        .map(|url| String::from_utf8_lossy(url).replace(' ', "%20"))
}
