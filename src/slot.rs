//! One reader's token and sessions.

use std::collections::BTreeMap;
use std::sync::Arc;

use cryptoki_sys::*;
use piv_core::transport::Insertion;
use piv_token::Config;

use crate::error::{Result, ensure, fail};
use crate::limits::{MAX_SESSIONS, MAX_SLOTS};
use crate::mechanism::{Kind, MECHANISMS, Mechanism};
use crate::object::Secrets;
use crate::session::{Call, Session};
use crate::token::Token;

pub struct Slot {
    id: CK_SLOT_ID,
    reader: String,
    card: Option<Insertion>,
    token: Option<Token>,
    /// Whether the card in the reader was asked once, and is not one for us.
    unrecognized: bool,
    sessions: BTreeMap<CK_SESSION_HANDLE, Session>,
    secrets: Secrets,
    sessions_opened: u32,
}

impl Slot {
    pub fn new(id: usize, reader: &str) -> Self {
        Self {
            id: id as CK_SLOT_ID,
            reader: reader.to_owned(),
            card: None,
            token: None,
            unrecognized: false,
            sessions: BTreeMap::new(),
            secrets: Secrets::default(),
            sessions_opened: 0,
        }
    }

    /// Takes note of what is in the reader now.
    pub fn notice(&mut self, card: Option<Insertion>) {
        if card != self.card {
            (self.card, self.unrecognized) = (card, false);
            if let Some(token) = &mut self.token {
                token.card.mark_lost();
            }
            self.settle();
        }
    }

    /// Ends the sessions of a card that has left, unless the settings let them wait for it.
    pub fn settle(&mut self) {
        let waits = |token: &Token| token.card.can_resume() && !self.sessions.is_empty();
        if self
            .token
            .as_ref()
            .is_some_and(|token| token.card.is_lost() && !waits(token))
        {
            log::info!("the card has left {}; its sessions are closed", self.reader);
            self.forget_card();
        }
    }

    /// Hands waiting sessions to the card now in the reader, if it proves to be theirs.
    pub fn resume(&mut self) {
        if let (Some(token), Some(_)) = (&mut self.token, &self.card)
            && token.card.is_lost()
        {
            match token.card.resume(&self.reader) {
                Ok(true) => log::info!("the card is back in {}; its sessions go on", self.reader),
                Ok(false) => {
                    log::warn!("the card in {} is not the one that left", self.reader);
                    self.forget_card();
                }
                Err(error) => log::debug!("cannot tell yet which card this is: {error:?}"),
            }
        }
    }

    /// Drops the token, its PIN and its sessions, and sends nothing.
    pub fn forget_card(&mut self) {
        self.token = None;
        self.sessions.clear();
        self.secrets.clear();
    }

    /// The token, which is asked who it is once for each insertion.
    pub fn token(&mut self, config: &Arc<Config>) -> Result<&mut Token> {
        if self.card.is_none() {
            return Err(piv_core::Error::NoCard.into());
        }
        ensure(!self.unrecognized, CKR_TOKEN_NOT_RECOGNIZED)?;
        if self.token.is_none() {
            let token = Token::open(&self.reader, config);
            self.unrecognized = matches!(&token, Err(e) if e.code() == CKR_TOKEN_NOT_RECOGNIZED);
            self.token = Some(token?);
        }
        let token = self.token.as_mut().filter(|token| !token.card.is_lost());
        Ok(token.ok_or(CKR_TOKEN_NOT_PRESENT)?)
    }

    pub fn token_info(&mut self, config: &Arc<Config>) -> Result<CK_TOKEN_INFO> {
        let writers = self.sessions.values().filter(|s| s.is_read_write()).count();
        Ok(CK_TOKEN_INFO {
            ulSessionCount: self.sessions.len() as CK_ULONG,
            ulRwSessionCount: writers as CK_ULONG,
            ..self.token(config)?.info()
        })
    }

    pub fn mechanisms(&mut self, config: &Arc<Config>) -> Result<Vec<Mechanism>> {
        ensure(self.card.is_some(), CKR_TOKEN_NOT_PRESENT)?;
        let lacks_ecdsa = self
            .token(config)
            .is_ok_and(|token| token.card.description().lacks_ecdsa);
        let offered = |mechanism: &Mechanism| !(lacks_ecdsa && mechanism.kind == Kind::Ecdsa);
        Ok(MECHANISMS.into_iter().filter(offered).collect())
    }

    pub fn open_session(
        &mut self,
        config: &Arc<Config>,
        flags: CK_FLAGS,
    ) -> Result<CK_SESSION_HANDLE> {
        ensure(
            flags & CKF_SERIAL_SESSION != 0,
            CKR_SESSION_PARALLEL_NOT_SUPPORTED,
        )?;
        let read_write = flags & CKF_RW_SESSION != 0;
        let is_officer = self.token(config)?.card.is_officer();
        ensure(read_write || !is_officer, CKR_SESSION_READ_WRITE_SO_EXISTS)?;
        ensure(self.sessions.len() < MAX_SESSIONS, CKR_SESSION_COUNT)?;
        // Handles fit 31 bits for every client, and one comes back only after millions of others.
        let handle = loop {
            self.sessions_opened = self.sessions_opened % 0x7F_FFFF + 1;
            let handle = CK_ULONG::from(self.sessions_opened) * MAX_SLOTS as CK_ULONG + self.id;
            if !self.sessions.contains_key(&handle) {
                break handle;
            }
        };
        self.sessions
            .insert(handle, Session::new(self.id, read_write));
        Ok(handle)
    }

    pub fn close_session(&mut self, handle: CK_SESSION_HANDLE) -> Result<()> {
        if self.sessions.remove(&handle).is_none() {
            return fail(CKR_SESSION_HANDLE_INVALID);
        }
        self.secrets.remove_all_of(handle);
        if self.sessions.is_empty() {
            self.close_all_sessions();
        }
        Ok(())
    }

    /// The login ends with the last session.
    pub fn close_all_sessions(&mut self) {
        self.sessions.clear();
        self.secrets.clear();
        if let Some(token) = self
            .token
            .as_mut()
            .filter(|token| token.card.is_logged_in())
            && let Err(error) = token.card.logout()
        {
            log::warn!("the card may still be unlocked: {error:?}");
        }
    }

    pub fn call(&mut self, handle: CK_SESSION_HANDLE) -> Result<Call<'_>> {
        match (self.sessions.get_mut(&handle), &mut self.token) {
            (Some(session), Some(token)) => Ok(Call {
                handle,
                session,
                token,
                secrets: &mut self.secrets,
            }),
            _ => fail(CKR_SESSION_HANDLE_INVALID),
        }
    }

    pub fn has_read_only_session(&self) -> bool {
        self.sessions
            .values()
            .any(|session| !session.is_read_write())
    }
}
