use crate::data::ApplicationProperties;
use crate::transaction::CardState;
use crate::transport::{Connection, Monitor, Patience, Transport};
use crate::{
    Algorithm, Authenticator, Bytes, DataObject, Error, Input, KeyReference, PublicKey, Result,
    Sharing, Transaction,
};

/// A connection to one PIV card: the card handle of Part 3.
///
/// Dropping it disconnects, wipes the secure messaging keys, and does not reset the card.
pub struct Card {
    transport: Box<dyn Transport>,
    state: CardState,
}

impl Card {
    /// pivMiddlewareVersion.
    pub const fn middleware_version() -> &'static str {
        "800-73-4 Client API with SM"
    }

    /// pivConnect with an empty reader name: the names of the PC/SC readers.
    pub fn list_readers() -> Result<Vec<String>> {
        Monitor::default().names()
    }

    /// pivConnect: connects to the card in `reader`. Nothing is sent to it yet.
    pub fn connect(reader: &str, sharing: Sharing) -> Result<Self> {
        Connection::open(reader, sharing).map(Self::with_transport)
    }

    /// A card behind something other than PC/SC.
    pub fn with_transport(transport: impl Transport + 'static) -> Self {
        Self {
            transport: Box::new(transport),
            state: CardState::default(),
        }
    }

    /// pivDisconnect.
    pub fn disconnect(self) {}

    /// Lets go of the reader, so that another program can have it exclusively, and keeps what is
    /// known of the card. The next call connects again, or fails with [`Error::CardRemoved`].
    pub fn release(&mut self) {
        self.transport.release();
    }

    /// Sends only short APDUs from now on, whatever the card announces.
    pub fn avoid_extended_lengths(&mut self) {
        self.state.avoid_extended_lengths();
    }

    /// Takes the card for one without Yubico's commands, so that it gets only the standard's.
    pub fn avoid_vendor_commands(&mut self) {
        self.state.avoid_vendor_commands();
    }

    /// Tells `observer` of every APDU from now on.
    pub fn observe(&mut self, observer: crate::Observer) {
        self.state.observe(observer);
    }

    /// The quirks that the card has shown so far.
    pub fn quirks(&self) -> crate::Quirks {
        self.state.quirks()
    }

    /// See [`Transport::was_replugged`].
    pub fn was_replugged(&mut self, patience: Patience) -> bool {
        self.transport.was_replugged(patience)
    }

    /// Runs `body` in one PC/SC transaction. Other programs wait until it returns.
    pub fn transaction<T, E: From<Error>>(
        &mut self,
        body: impl FnOnce(&mut Transaction<'_>) -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        let mut body = Some(body);
        let mut result = None;
        self.transport.transaction(&mut |link| {
            let mut transaction = Transaction::new(link, &mut self.state);
            result = body.take().map(|body| body(&mut transaction));
            transaction.end();
        })?;
        result.unwrap_or_else(|| Err(Error::CardRemoved.into()))
    }

    /// pivSelectCardApplication. See [`Transaction::select_card_application`].
    pub fn select_card_application(&mut self, aid: &[u8]) -> Result<ApplicationProperties> {
        self.transaction(|card| card.select_card_application(aid))
    }

    /// pivEstablishSecureMessaging. See [`Transaction::establish_secure_messaging`].
    pub fn establish_secure_messaging(&mut self) -> Result<()> {
        self.transaction(|card| card.establish_secure_messaging())
    }

    /// pivLogIntoCardApplication. See [`Transaction::log_into_card_application`].
    pub fn log_into_card_application(&mut self, with: &[Authenticator<'_>]) -> Result<()> {
        self.transaction(|card| card.log_into_card_application(with))
    }

    /// pivGetData. See [`Transaction::get_data`], and [`DataObject::from_oid`] for an OID.
    pub fn get_data(&mut self, object: DataObject) -> Result<Bytes> {
        self.transaction(|card| card.get_data(object))
    }

    /// pivLogoutOfCardApplication. See [`Transaction::logout_of_card_application`].
    pub fn logout_of_card_application(&mut self) -> Result<()> {
        self.transaction(|card| card.logout_of_card_application())
    }

    /// pivCrypt. See [`Transaction::crypt`].
    pub fn crypt(
        &mut self,
        algorithm: Algorithm,
        key: KeyReference,
        input: Input<'_>,
    ) -> Result<Bytes> {
        self.transaction(|card| card.crypt(algorithm, key, input))
    }

    /// pivPutData. See [`Transaction::put_data`].
    pub fn put_data(&mut self, object: DataObject, content: &[u8]) -> Result<()> {
        self.transaction(|card| card.put_data(object, content))
    }

    /// pivGenerateKeyPair. See [`Transaction::generate_key_pair`].
    pub fn generate_key_pair(
        &mut self,
        key: KeyReference,
        algorithm: Algorithm,
    ) -> Result<PublicKey> {
        self.transaction(|card| card.generate_key_pair(key, algorithm))
    }
}
