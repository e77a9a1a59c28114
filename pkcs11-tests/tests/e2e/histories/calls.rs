//! What the program under test does, and whether its results are right.

use piv_sim::tlv;
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::History;
use super::judge::{Asked, Judge, Verdict};
use crate::common::*;

#[derive(Clone, Debug)]
pub enum Call {
    Open,
    Close,
    CloseAll,
    Restart,
    TokenInfo,
    List,
    ReadPrinted,
    Login(String),
    Logout,
    EnterPin(String),
    SetPin(String, String),
    Sign(u8),
    SignWithEntry(u8, String),
    Derive,
    Unblock(String, String),
    LoginOfficer,
    Generate(u8),
    Destroy,
}

impl Call {
    pub const KINDS: usize = 18;
}

impl History<'_> {
    pub fn random_call(&mut self) -> Call {
        let slot = *[0x9A, 0x9A, 0x9C, 0x9D, 0x9E]
            .choose(&mut self.rng)
            .unwrap();
        let (pin, new) = (self.random_pin(), self.world.new_pin());
        let puk = *[Contents::PUK, Contents::PUK, "00000000"]
            .choose(&mut self.rng)
            .unwrap();
        let (is_open, role) = (!self.sessions.is_empty(), self.judge.role);
        match (role, self.rng.random_range(0..100)) {
            (_, 0..2) => Call::TokenInfo,
            _ if !is_open => Call::Open,
            (None, ..50) => Call::Login(pin),
            (None, ..55) => Call::LoginOfficer,
            (None, ..58) => Call::Unblock(puk.into(), new),
            (Some(CKU_SO), ..15) => Call::Generate(0x9A),
            (Some(CKU_SO), ..45) => Call::Generate(0x9D),
            (Some(CKU_SO), ..70) => Call::Destroy,
            (_, ..12) => Call::SignWithEntry(0x9C, pin),
            (_, ..20) => Call::EnterPin(pin),
            (_, ..26) => Call::Derive,
            (_, ..30) => Call::ReadPrinted,
            (_, ..70) => Call::Sign(slot),
            (_, ..75) => Call::SetPin(pin, new),
            (_, ..81) => Call::List,
            (_, ..86) => Call::Open,
            (_, ..90) => Call::Close,
            (_, ..92) => Call::CloseAll,
            (_, ..94) => Call::Restart,
            _ => Call::Logout,
        }
    }

    /// The outer error is a broken rule, and the inner one the call's own.
    pub fn perform(&mut self, call: Call) -> Verdict<Result<()>> {
        let index = self.rng.random_range(0..self.sessions.len().max(1));
        let session = self.sessions.get(index).copied().unwrap_or(Session {
            module: self.module,
            handle: 0,
        });
        self.story.push(format!("{call:02X?}"));
        let (mut asked, mut is_right) = (Asked::default(), true);
        let result = self.make(&call, session, &mut asked, &mut is_right);
        self.story
            .last_mut()
            .unwrap()
            .push_str(&format!(": {result:?}"));
        self.world.card().reader().mend();
        self.world.card().wire().clear_fault();

        match (&call, result) {
            (Call::Login(_), Ok(())) => self.judge.role = Some(CKU_USER),
            (Call::LoginOfficer, Ok(())) => {
                (self.judge.role, self.judge.managed) = (Some(CKU_SO), self.world.inside)
            }
            (Call::CloseAll | Call::Restart, _) | (_, Err(Rv(CKR_SESSION_HANDLE_INVALID))) => {
                self.sessions.retain(|session| session.state().is_ok());
            }
            (Call::Close, _) => drop(self.sessions.remove(index)),
            _ => {}
        }
        // Asking would tell the module of a replug, so it is not asked after every call.
        if result.is_err()
            || matches!(
                call,
                Call::Logout | Call::Close | Call::CloseAll | Call::Restart
            )
        {
            self.judge.role = self.role();
        }
        if result.is_ok() {
            let name = format!("{call:?}").split('(').next().unwrap().to_owned();
            *self.successes.entry(name).or_default() += 1;
        }
        self.judge.examine(&self.world, &asked)?;
        Judge::rule(is_right, "a result is not that of the key in the reader")?;
        let is_left_unlocked = self.judge.has_unlocked(&self.world) && self.role().is_none();
        Judge::rule(!is_left_unlocked, "the card is left unlocked with no login")?;
        Ok(result)
    }

    fn make(
        &mut self,
        call: &Call,
        session: Session<'_>,
        asked: &mut Asked,
        is_right: &mut bool,
    ) -> Result<()> {
        match call {
            Call::Open => {
                let opened = self.module.open(0, CKF_SERIAL_SESSION | CKF_RW_SESSION)?;
                self.sessions.push(opened);
            }
            Call::Close => session.close()?,
            Call::CloseAll => call!(self.module, C_CloseAllSessions(0))?,
            Call::Restart => {
                self.sessions.clear();
                self.module.finalize().and(self.module.initialize())?;
            }
            Call::TokenInfo => drop(self.module.token_info(0)?),
            Call::List => {
                for key in session.find(&[class(CKO_PUBLIC_KEY)])? {
                    let (id, shown) = (
                        session.get(key, CKA_ID)?,
                        session.get(key, CKA_PUBLIC_KEY_INFO)?,
                    );
                    let slot = (0x82..=0x9E)
                        .find(|slot| self.key(*slot).is_some() && id == [cards::id(*slot)]);
                    // Until its sessions close, a program may see what it saw before.
                    *is_right &=
                        !self.judge.is_calm || slot.is_some_and(|slot| self.shows(slot, &shown));
                }
            }
            Call::ReadPrinted => {
                let printed = one(session, &[bytes(CKA_LABEL, "Printed Information")])?;
                session.get(printed, CKA_VALUE)?;
            }
            Call::Login(pin) => {
                (asked.typed, asked.is_login) = (Some(pin.clone()), true);
                session.login(CKU_USER, pin)?;
            }
            Call::Logout => session.logout()?,
            Call::EnterPin(pin) => {
                asked.typed = Some(pin.clone());
                session.login(CKU_CONTEXT_SPECIFIC, pin)?;
            }
            Call::SetPin(old, new) => {
                (asked.typed, asked.new_pin) = (Some(old.clone()), Some(new.clone()));
                session.set_pin(old, new)?;
            }
            Call::Sign(slot) => *is_right = self.sign(session, *slot, None)?,
            Call::SignWithEntry(slot, pin) => {
                asked.typed = Some(pin.clone());
                *is_right = self.sign(session, *slot, Some(pin))?;
            }
            Call::Derive => {
                let (key, peer) = (
                    private_key(session, 0x82)?,
                    cards::key(Algorithm::P256, 1).public_value(),
                );
                let secret = session.derive(&Mechanism::ecdh(&peer), key, &[])?;
                let own = self.key(0x82).unwrap();
                *is_right = session.get(secret, CKA_VALUE).ok() == own.agree(&peer)
                    && session.get(key, CKA_PUBLIC_KEY_INFO) == Ok(own.spki());
            }
            Call::Unblock(puk, new) => {
                asked.typed = Some(puk.clone());
                session.login(CKU_SO, puk)?;
                let unblocked = session.init_pin(new);
                let _ = session.logout();
                unblocked?;
            }
            Call::LoginOfficer => session.login(CKU_SO, Contents::MANAGEMENT_KEY)?,
            Call::Generate(slot) => {
                let is_bare = |card: &Card| {
                    card.contents
                        .certificate(*slot)
                        .is_none_or(<[u8]>::is_empty)
                };
                let is_free =
                    self.key(*slot).is_none() || self.world.look(self.world.inside, is_bare);
                asked.slot = is_free.then_some(*slot);
                let curve = bytes(CKA_EC_PARAMS, Algorithm::P256.oid());
                session.generate(CKM_EC_KEY_PAIR_GEN, &[curve], &[id(*slot)])?;
            }
            Call::Destroy => {
                asked.slot = Some(0x9D);
                session.destroy(private_key(session, 0x9D)?)?;
            }
        }
        Ok(())
    }

    /// Tells whether the signature is the one that the card's key makes. Both kinds are deterministic.
    fn sign(&mut self, session: Session<'_>, slot: u8, pin: Option<&str>) -> Result<bool> {
        let key = private_key(session, slot)?;
        let is_rsa = session.get(key, CKA_KEY_TYPE)? == CKK_RSA.to_ne_bytes();
        let (mechanism, data) = match is_rsa {
            true => (CKM_RSA_X_509, vec![self.rng.random_range(1..100); 256]),
            false => (CKM_ECDSA, vec![self.rng.random(); 32]),
        };
        session.init(Family::Sign, mechanism, key)?;
        // NSS signs whatever comes of the entry.
        let _ = pin.map(|pin| session.login(CKU_CONTEXT_SPECIFIC, pin));
        let signature = session.finish(Family::Sign, Some(&data))?;
        let Some(expected) = self.key(slot).and_then(|key| key.sign(&data)) else {
            return Ok(false);
        };
        let number = |bytes: &[u8]| {
            bytes
                .iter()
                .copied()
                .skip_while(|byte| *byte == 0)
                .collect::<Vec<_>>()
        };
        Ok(match is_rsa {
            true => signature == expected,
            false => {
                let parts = tlv::split(tlv::unwrap(0x30, &expected).unwrap()).unwrap();
                parts
                    .iter()
                    .map(|(_, part)| number(part))
                    .eq(signature.chunks(32).map(number))
            }
        })
    }

    /// Mostly the right one; else the other card's, a wrong one, or one that cannot be a PIN.
    fn random_pin(&mut self) -> String {
        match self.rng.random_range(0..20) {
            0 => self.world.pin_of(self.world.inside ^ 1),
            1 => self.world.new_pin(),
            2 => format!("abcde{}", self.rng.random_range(0..1000)),
            3 => "000000".into(),
            4 => "1".into(),
            _ => self.world.pin_of(self.world.inside),
        }
    }

    /// A deletion that has broken off can leave the old certificate as all that the card shows.
    fn shows(&self, slot: u8, spki: &[u8]) -> bool {
        let is_certified = |card: &Card| {
            let certificate = card.contents.certificate(slot).unwrap_or_default();
            certificate.windows(spki.len()).any(|part| part == spki)
        };
        self.key(slot).is_some_and(|key| key.spki() == spki)
            || self.world.look(self.world.inside, is_certified)
    }

    fn key(&self, slot: u8) -> Option<piv_sim::PrivateKey> {
        let key = |card: &Card| Some(card.contents.keys.get(&slot)?.private.clone());
        self.world.look(self.world.inside, key)
    }

    fn role(&self) -> Option<CK_USER_TYPE> {
        self.sessions
            .iter()
            .find_map(|session| match session.state() {
                Ok(CKS_RW_USER_FUNCTIONS) => Some(CKU_USER),
                Ok(CKS_RW_SO_FUNCTIONS) => Some(CKU_SO),
                _ => None,
            })
    }
}

fn private_key(session: Session<'_>, slot: u8) -> Result<CK_OBJECT_HANDLE> {
    one(session, &[class(CKO_PRIVATE_KEY), id(slot)])
}

fn one(
    session: Session<'_>,
    template: &[pkcs11_tests::template::Attribute],
) -> Result<CK_OBJECT_HANDLE> {
    session
        .find(template)?
        .pop()
        .ok_or(Rv(CKR_OBJECT_HANDLE_INVALID))
}
