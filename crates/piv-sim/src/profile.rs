/// How a card behaves, apart from what it holds.
#[derive(Clone, Debug)]
pub struct Profile {
    /// How the card is reached.
    pub interface: Interface,
    /// Whether it speaks T=0 instead of T=1.
    pub t0: bool,
    /// Which APDU lengths it announces and takes.
    pub lengths: Lengths,
    /// The serial number of a token with Yubico's commands; `None` for a card without them.
    pub yubico_serial: Option<u32>,
    /// Its departures from the standard.
    pub quirks: Vec<Quirk>,
}

/// How a card is reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Interface {
    /// By its contacts.
    Contact,
    /// By radio, with the standard's restrictions.
    Contactless,
    /// By radio, with everything allowed, as on a YubiKey.
    Nfc,
}

/// Which APDU lengths a card announces and takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Lengths {
    /// Short ones only.
    Short,
    /// Extended ones too, announced in the ATR.
    Extended,
    /// Extended ones too, announced in the answer to SELECT.
    ExtendedBySelect,
    /// The ATR announces extended ones, and the card refuses them.
    FalsePromise,
}

/// A departure from the standard that real cards have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Quirk {
    /// Tries left are 63 0x instead of 63 Cx.
    TriesWithoutC,
    /// The status query gives the tries left even when the PIN is verified.
    NeverSaysVerified,
    /// The status query is refused.
    NoStatusQuery,
    /// Selecting PIV again logs out.
    SelectLogsOut,
    /// Selecting an application that does not exist deselects PIV.
    UnknownAidDeselects,
    /// After a reset another application is selected.
    OtherDefaultApplication,
    /// Certificates can be read only after the PIN.
    CertificatesNeedPin,
    /// The first block of a long answer has one byte.
    OneByteFirstBlock,
    /// Every block of a long answer ends in 9000.
    BlocksEndInSuccess,
    /// GET RESPONSE returns all the rest, whatever its Le.
    IgnoresLe,
    /// The command after an unfinished answer is refused.
    MindsUnfinishedAnswers,
    /// VERIFY with P1 FF is refused.
    NoLogout,
    /// VERIFY with P1 FF is taken for the status query.
    IgnoresLogout,
    /// A token without GET METADATA.
    NoMetadata,
}

impl Profile {
    /// A contact card with T=1, short APDUs and nothing beyond the standard.
    pub fn standard() -> Self {
        Self {
            interface: Interface::Contact,
            t0: false,
            lengths: Lengths::Short,
            yubico_serial: None,
            quirks: Vec::new(),
        }
    }

    /// A USB token with extended APDUs and Yubico's commands.
    pub fn token() -> Self {
        Self {
            lengths: Lengths::Extended,
            yubico_serial: Some(12_345_678),
            ..Self::standard()
        }
    }

    /// This profile with one more quirk.
    #[must_use]
    pub fn with(mut self, quirk: Quirk) -> Self {
        self.quirks.push(quirk);
        self
    }

    /// This profile on another interface.
    #[must_use]
    pub fn over(self, interface: Interface) -> Self {
        Self { interface, ..self }
    }

    pub(crate) fn has(&self, quirk: Quirk) -> bool {
        self.quirks.contains(&quirk)
    }

    pub(crate) fn is_yubico(&self) -> bool {
        self.yubico_serial.is_some()
    }

    pub(crate) fn is_t0(&self) -> bool {
        self.t0 && self.interface == Interface::Contact
    }

    pub(crate) fn takes_extended(&self) -> bool {
        matches!(self.lengths, Lengths::Extended | Lengths::ExtendedBySelect) && !self.is_t0()
    }

    pub(crate) fn atr(&self) -> Vec<u8> {
        let announces = matches!(self.lengths, Lengths::Extended | Lengths::FalsePromise);
        let capabilities = if announces { 0xC0 } else { 0x80 };
        let mut atr = match self.interface {
            _ if self.is_t0() => vec![0x3B, 0x19, 0x11],
            Interface::Contact => vec![0x3B, 0x99, 0x11, 0x01],
            Interface::Contactless | Interface::Nfc => vec![0x3B, 0x89, 0x80, 0x01],
        };
        atr.extend([0x80, 0x73, 0xC0, 0x21, capabilities, 0x53, b'S', b'I', b'M']);
        if !self.is_t0() {
            atr.push(atr[1..].iter().fold(0, |check, byte| check ^ byte));
        }
        atr
    }
}
