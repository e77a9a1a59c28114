//! One reader's token and sessions.

use std::collections::BTreeMap;
use std::sync::Arc;

use cryptoki_sys::*;
use piv_core::transport::{Insertion, Patience};
use piv_core::{Card, Sharing};
use piv_token::Config;

use crate::error::{Result, ensure, fail};
use crate::limits::{MAX_SESSIONS, MAX_SLOTS};
use crate::mechanism::{Kind, MECHANISMS, Mechanism};
use crate::object::Store;
use crate::session::{Call, Session};
use crate::token::Token;

pub struct Slot {
    id: CK_SLOT_ID,
    reader: String,
    card: Option<Insertion>,
    token: Option<Token>,
    /// A card that was asked once, and is not one for us. It is kept to notice a replug.
    stranger: Option<Card>,
    /// Whether the holder was logged in when the last call ended.
    had_user: bool,
    sessions: BTreeMap<CK_SESSION_HANDLE, Session>,
    store: Store,
    sessions_opened: u32,
}

impl Slot {
    pub fn new(id: usize, reader: &str) -> Self {
        Self {
            id: id as CK_SLOT_ID,
            reader: reader.to_owned(),
            card: None,
            token: None,
            stranger: None,
            had_user: false,
            sessions: BTreeMap::new(),
            store: Store::default(),
            sessions_opened: 0,
        }
    }

    /// Takes note of what is in the reader now.
    pub fn notice(&mut self, card: Option<Insertion>) {
        if card != self.card {
            (self.card, self.stranger) = (card, None);
            if let Some(token) = &mut self.token {
                token.card.mark_lost();
            }
            self.settle();
        }
    }

    /// Follows the token after anything that it did. However the login has ended, its secrets go.
    /// The sessions of a card that has left end, unless the settings let them wait for it.
    pub fn settle(&mut self) {
        let Some(Token { card, .. }) = &self.token else {
            return;
        };
        if std::mem::replace(&mut self.had_user, card.is_user()) && !self.had_user {
            self.store.remove_private();
            self.sessions
                .values_mut()
                .for_each(Session::forget_plaintexts);
        }
        if card.is_lost() && (self.sessions.is_empty() || !card.can_resume()) {
            log::info!("the card has left {}; its sessions are closed", self.reader);
            self.forget_card();
        }
    }

    /// Hands waiting sessions to the card now in the reader, if it proves to be theirs.
    pub fn resume(&mut self) {
        if let (Some(token), Some(_)) = (&mut self.token, &self.card) {
            token.card.resume();
            self.settle();
        }
    }

    /// Drops the token, which ends its login, and its sessions.
    pub fn forget_card(&mut self) {
        self.token = None;
        self.sessions.clear();
        self.store.clear();
    }

    /// The token, which is asked who it is once for each insertion.
    fn token(&mut self, config: &Arc<Config>) -> Result<&mut Token> {
        if self.card.is_none() {
            return Err(piv_core::Error::NoCard.into());
        }
        ensure(self.stranger.is_none(), CKR_TOKEN_NOT_RECOGNIZED)?;
        if self.token.is_none() {
            let token = Token::open(&self.reader, config);
            if matches!(&token, Err(error) if error.code() == CKR_TOKEN_NOT_RECOGNIZED) {
                self.stranger = Card::connect(&self.reader, Sharing::Shared).ok();
                self.stranger.iter_mut().for_each(Card::release);
            }
            self.token = Some(token?);
        }
        let token = self.token.as_mut().filter(|token| !token.card.is_lost());
        Ok(token.ok_or(CKR_TOKEN_NOT_PRESENT)?)
    }

    /// A token that was replugged between two calls looks to PC/SC as if it had never left.
    fn check_reader(&mut self, patience: Patience) {
        self.stranger.take_if(|card| card.was_replugged(patience));
        if let Some(token) = &mut self.token {
            token.card.check_reader(patience);
        }
        self.resume();
    }

    /// Clients poll this, so it does not wait for another program's use of the card.
    pub fn session_info(&mut self, handle: CK_SESSION_HANDLE) -> Result<CK_SESSION_INFO> {
        self.check_reader(Patience::Impatient);
        Ok(self.call(handle)?.info())
    }

    pub fn token_info(&mut self, config: &Arc<Config>) -> Result<CK_TOKEN_INFO> {
        self.check_reader(Patience::Patient);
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
        self.check_reader(Patience::Patient);
        if let Some(token) = self.token.as_mut().filter(|token| !token.card.is_lost()) {
            token.update_flags(!self.sessions.is_empty());
            self.settle();
        }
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
        self.store.remove_all_of(handle);
        if self.sessions.is_empty() {
            self.close_all_sessions();
        }
        Ok(())
    }

    /// The login ends with the last session.
    pub fn close_all_sessions(&mut self) {
        self.sessions.clear();
        self.store.clear();
        self.end_login();
        self.token.iter_mut().for_each(Token::doubt);
        self.stranger = None;
    }

    pub fn end_login(&mut self) {
        if let Some(Err(error)) = self.token.as_mut().map(|token| token.card.logout()) {
            log::warn!("the card may still be unlocked: {error}");
        }
    }

    pub fn call(&mut self, handle: CK_SESSION_HANDLE) -> Result<Call<'_>> {
        match (self.sessions.get_mut(&handle), &mut self.token) {
            (Some(session), Some(token)) => Ok(Call {
                handle,
                session,
                token,
                store: &mut self.store,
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
