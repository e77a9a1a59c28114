//! Seeded random calls. Each is valid, or wrong in exactly one way, because for two mistakes at
//! once the specification lets a module return either value.

use cryptoki_sys::*;
use pkcs11_tests::cards::PIN;
use pkcs11_tests::client::{Family, Rv, Session};
use pkcs11_tests::mechanism::Mechanism;
use pkcs11_tests::template::{class, id};
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use super::cases::{ATTRIBUTES, Case};
use super::pair::{Pair, Side};

pub fn run(pair: &mut Pair<'_>, cases: &[Case], calls: usize, rng: StdRng) {
    let until = pair.calls() + calls;
    let mut walk = Walk {
        pair,
        cases,
        rng,
        logged_in: true,
    };
    while walk.pair.calls() < until {
        let in_step = match walk.rng.random_range(0..10) {
            0 => walk.login_or_logout(),
            1 => walk.search(),
            2 => walk.attributes(),
            3 => walk.out_of_turn(),
            4 => walk.bad_init(),
            _ => walk.operation(),
        };
        // After a difference the two sessions are not in the same state.
        if in_step.is_none() {
            walk.pair.start_afresh();
        }
    }
}

struct Walk<'a, 'b> {
    pair: &'b mut Pair<'a>,
    cases: &'b [Case],
    rng: StdRng,
    logged_in: bool,
}

const NO_SUCH_HANDLE: CK_ULONG = 0x3FFF_FF00;

impl<'b> Walk<'_, 'b> {
    fn login_or_logout(&mut self) -> Option<()> {
        // Mostly logged in, where most can be done.
        if self.rng.random_bool(if self.logged_in { 0.4 } else { 0.2 }) {
            self.pair
                .same("C_Logout", |side| side.session.logout())?
                .ok();
            self.logged_in = false;
        } else {
            if !self.logged_in && self.rng.random_bool(0.3) {
                // Another each time: the module does not send the same one twice in a second.
                let wrong = (900_000 + self.pair.calls()).to_string();
                self.pair
                    .same("C_Login with a wrong PIN", |side| {
                        side.session.login(CKU_USER, &wrong)
                    })?
                    .ok();
            }
            self.pair
                .same("C_Login", |side| side.session.login(CKU_USER, PIN))?
                .ok();
            self.logged_in = true;
            self.pair.find_objects();
        }
        if self.rng.random_bool(0.2) {
            self.pair
                .same("C_Login as nobody", |side| side.session.login(7, PIN))?
                .ok();
        }
        self.pair
            .same("C_GetSessionInfo", |side| side.session.state())
            .map(drop)
    }

    fn search(&mut self) -> Option<()> {
        let kind = *self.pick(&[
            CKO_CERTIFICATE,
            CKO_PUBLIC_KEY,
            CKO_PRIVATE_KEY,
            CKO_SECRET_KEY,
        ]);
        let template = [class(kind), id(*self.pick(&[0x9A, 0x9C, 0x85]))];
        let template = &template[..self.rng.random_range(1..=2)];
        for _ in 0..self.rng.random_range(1..=2) {
            self.pair
                .same("C_FindObjectsInit", |side| side.session.find_init(template))?
                .ok();
        }
        for _ in 0..self.rng.random_range(0..4) {
            let max = self.rng.random_range(1..6);
            self.pair
                .same("C_FindObjects", |side| {
                    side.session.find_next(max).map(|found| found.len())
                })?
                .ok();
        }
        self.pair
            .same("C_FindObjectsFinal", |side| side.session.find_final())
            .map(drop)
    }

    fn attributes(&mut self) -> Option<()> {
        let classes = [CKO_CERTIFICATE, CKO_PUBLIC_KEY, CKO_PRIVATE_KEY];
        let kind = *self.pick(&classes[..2 + usize::from(self.logged_in)]);
        let slot = self.pick(&super::KEYS[..7]).0;
        let room = *self.pick(&[None, Some(0), Some(1), Some(8), Some(2000)]);
        let asked = [
            (CKA_CLASS, Some(8)),
            (*self.pick(&ATTRIBUTES), room),
            (CKA_ID, None),
        ];
        let get = |side: Side<'_, '_>| Ok(side.session.get_into(side.object(kind, slot), &asked));
        self.pair.same("C_GetAttributeValue", get)?.ok();
        self.pair
            .same("C_GetAttributeValue of no object", |side| {
                side.session.get(NO_SUCH_HANDLE, CKA_ID)
            })
            .map(drop)
    }

    /// A step with no Init before it, in a good session or in none.
    fn out_of_turn(&mut self) -> Option<()> {
        let (case, step) = (self.case(), self.rng.random_range(0..5));
        let (lost, what) = *self.pick(&[(false, "with no Init"), (true, "with no session")]);
        let call = |side: Side<'_, '_>| {
            let handle = if lost {
                NO_SUCH_HANDLE
            } else {
                side.session.handle
            };
            let session = Session {
                handle,
                ..side.session
            };
            match step {
                0 => session.update(case.family, &case.input),
                1 => finish(session, case, true, Some(600)).map(drop),
                2 => finish(session, case, false, Some(600)).map(drop),
                3 => session.find_next(1).map(drop),
                _ => session.find_final(),
            }
        };
        self.pair
            .same(&format!("{:?} step {step} {what}", case.family), call)
            .map(drop)
    }

    fn bad_init(&mut self) -> Option<()> {
        let case = self.case();
        let (mut mechanism, mut other) = (case.mechanism.clone(), case.clone());
        let mistake = match (self.rng.random_range(0..6), &case.mechanism) {
            (0, _) => {
                mechanism = (*self.pick(&[
                    CKM_VENDOR_DEFINED + 1,
                    CKM_ECDH1_DERIVE,
                    CKM_RSA_PKCS_KEY_PAIR_GEN,
                ]))
                .into();
                "a mechanism for something else"
            }
            _ if case.family == Family::Digest => return Some(()),
            (1, _) => "no key",
            (2, _) => "a certificate for a key",
            (3, _) if self.logged_in => {
                other.family = if matches!(case.family, Family::Sign | Family::Decrypt) {
                    Family::Verify
                } else {
                    Family::Sign
                };
                "the other half of the key"
            }
            (_, Mechanism::Pss(..) | Mechanism::Oaep(..)) => {
                mechanism = Mechanism::With(mechanism.id(), vec![0; *self.pick(&[0, 3])]);
                "parameters of the wrong size"
            }
            _ => {
                other.slot = if case.algorithm.is_rsa() { 0x85 } else { 0x9A };
                "a key of another type"
            }
        };
        let key = |side: Side<'_, '_>| match mistake {
            "no key" => NO_SUCH_HANDLE,
            "a certificate for a key" => side.object(CKO_CERTIFICATE, case.slot),
            _ => other.key(side),
        };
        let what = format!("{:?} Init with {mistake}", case.family);
        let agreed = self.pair.same(&what, |side| {
            side.session.init(case.family, &mechanism, key(side))
        })?;
        assert!(agreed.is_err(), "{what}");
        Some(())
    }

    fn operation(&mut self) -> Option<()> {
        let mut case = self.pick(self.cases).clone();
        let family = case.family;
        let init = |side: Side<'_, '_>| side.session.init(family, &case.mechanism, case.key(side));
        if !self.is_possible(&case) && family != Family::Encrypt {
            return self
                .pair
                .same(&format!("{family:?} Init after logout"), init)
                .map(drop);
        } else if !self.is_possible(&case) {
            return Some(());
        }
        self.pair.same(&format!("{family:?} Init"), init)?.unwrap();
        if self.rng.random_bool(0.15) {
            self.pair
                .same(&format!("{family:?} Init twice"), init)?
                .ok();
        }
        if self.rng.random_bool(0.02) {
            self.pair
                .same(&format!("{family:?} beside a search"), |side| {
                    side.session.find(&[class(CKO_SECRET_KEY)])
                })?
                .ok();
        }

        let whole = !self.rng.random_bool(if case.hashes { 0.5 } else { 0.03 });
        let how = match (whole, case.hashes) {
            (true, _) => self.spoil(&mut case),
            (false, true) => "in parts",
            (false, false) => "in parts with no hash",
        };
        let what = format!("{family:?} {how}");
        for part in case
            .input
            .chunks(self.rng.random_range(100..400))
            .filter(|_| !whole)
        {
            self.pair
                .same(&what, |side| side.session.update(family, part))?
                .ok();
        }
        if family != Family::Verify && ["whole", "in parts"].contains(&how) {
            self.ask_for_length(&case, whole)?;
        }
        let results = self
            .pair
            .both(&what, |side| finish(side.session, &case, whole, Some(600)))?;
        if let [Ok(ours), Ok(theirs)] = results {
            case.compare_outputs(self.pair, &what, &[ours, theirs]);
        }
        // Success or failure, the operation is over.
        self.pair
            .same(&format!("{what}, again"), |side| {
                finish(side.session, &case, whole, Some(600))
            })
            .map(drop)
    }

    /// With no buffer, or with too short a one.
    fn ask_for_length(&mut self, case: &Case, whole: bool) -> Option<()> {
        for _ in 0..self.rng.random_range(0..3) {
            let (room, how) =
                *self.pick(&[(None, "no"), (Some(0), "a short"), (Some(19), "a short")]);
            let ask = |side: Side<'_, '_>| {
                Ok(side
                    .session
                    .finish_into(case.family, whole.then_some(&case.input), room))
            };
            self.pair
                .same(&format!("{:?} with {how} buffer", case.family), ask)?
                .ok();
        }
        Some(())
    }

    /// Now and then makes the data wrong, and says how.
    fn spoil(&mut self, case: &mut Case) -> &'static str {
        let is_raw_rsa = case.algorithm.is_rsa() && !case.hashes;
        match (self.rng.random_range(0..8), case.family) {
            (0, Family::Verify) => {
                *case.signature.last_mut().unwrap() ^= 1;
                "a wrong signature"
            }
            (1, Family::Verify) => {
                case.signature.pop();
                "a short signature"
            }
            (0, Family::Decrypt) => {
                *case.input.last_mut().unwrap() ^= 1;
                "a wrong ciphertext"
            }
            // SoftHSM would end the process.
            (2, _) if case.mechanism.id() == CKM_RSA_X_509 => "whole",
            (2, _) if is_raw_rsa => {
                case.input = vec![1; 513];
                "too much data"
            }
            _ => "whole",
        }
    }

    /// Encryptions too need the login, to be checked.
    fn is_possible(&self, case: &Case) -> bool {
        self.logged_in || matches!(case.family, Family::Digest | Family::Verify)
    }

    fn case(&mut self) -> &'b Case {
        loop {
            let case = self.pick(self.cases);
            if self.is_possible(case) {
                return case;
            }
        }
    }

    fn pick<'c, T>(&mut self, choices: &'c [T]) -> &'c T {
        choices.choose(&mut self.rng).unwrap()
    }
}

fn finish(
    session: Session<'_>,
    case: &Case,
    whole: bool,
    room: Option<usize>,
) -> Result<Vec<u8>, Rv> {
    let data = whole.then_some(&case.input[..]);
    if case.family == Family::Verify {
        return session
            .finish_verify(data, &case.signature)
            .map(|()| Vec::new());
    }
    let (result, _, output) = session.finish_into(case.family, data, room);
    result.map(|()| output)
}
