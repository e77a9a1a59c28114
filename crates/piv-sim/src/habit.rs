/// What one maker's firmware is known to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Habit {
    /// Its ATR has the contactless form on a wire too, as Token2's has.
    ContactlessAtr,
    /// Selecting PIV again wipes the keys of secure messaging, as on OpenPhysical's applet.
    SelectEndsSecureMessaging,
    /// After any SELECT the PIN reads as verified and the keys want it again, as on PivApplet.
    SelectLocksKeys,
    /// Mutual authentication with the empty element 82 gives a proof and grants nothing.
    EmptyElementGrantsNothing,
    /// Mutual authentication with the empty element 82 is refused like a wrong key.
    EmptyElementIsDenied,
    /// Mutual authentication without the empty element 82 is refused.
    NeedsEmptyElement,
    /// Mutual authentication ends with no proof, and grants nothing.
    GivesNoProof,
    /// A wrong management key is 6A80.
    WrongKeyIsBadData,
    /// A wrong management key is 6984.
    WrongKeyIsUnusable,
    /// A slot asks for the PIN before it looks for a key of an algorithm that it could hold.
    AsksPinFirst,
    /// A slot asks for the PIN before it looks at anything.
    AsksPinFirstOfAll,
    /// A slot keeps one key for each algorithm.
    KeyPerAlgorithm,
    /// The metadata of an empty slot is 6900, and that of a missing one is empty.
    EmptySlotIsError,
    /// The metadata of an empty slot has policies and no key, and that of a missing one is 6A86.
    EmptySlotHasPolicies,
    /// The metadata of an imported key is 6F00.
    ImportedKeyIsError,
    /// GENERAL AUTHENTICATE has no room for more than RSA-2048.
    SmallBuffer,
    /// A certificate container that was never written is there, and empty.
    EmptyContainersExist,
    /// Selecting an application that does not exist is 6D00.
    UnknownAidIsBadInstruction,
    /// There is no Key History Object to write.
    NoKeyHistory,
    /// There is no DELETE KEY.
    NoDeleteKey,
    /// There is no ATTEST.
    NoAttestation,
    /// There is no GET SERIAL.
    NoSerial,
    /// The management key can only be 3DES.
    OnlyTripleDes,
    /// The attestation's issuer is a bare certificate.
    BareAttestationIssuer,
    /// PIN and touch policies are accepted and ignored.
    IgnoresPolicies,
    /// A touch policy is refused.
    NothingToTouch,
    /// A new key has the policies of the old one, and 9C wants the PIN once.
    InheritsPolicies,
    /// Every key wants the PIN, even 9E.
    EveryKeyWantsPin,
    /// Ed25519 signatures are right only for messages of 32 bytes.
    SignsOnly32Bytes,
    /// Making an X25519 key gives an empty answer, and spoils the old key.
    SpoilsSlotForX25519,
    /// It has a fingerprint sensor, and takes the PIN policies match-once and match-always.
    MatchesFingers,
    /// There is neither RESET nor SET PIN RETRIES.
    NoReset,
    /// An unfinished answer stays until another object is read, and GENERAL AUTHENTICATE is 6985 once.
    KeepsUnfinishedAnswers,
    /// After a GET DATA with a small Le, and until the next SELECT, a new RSA key lacks its modulus.
    SmallLeCutsNewKeys,
    /// The answer to SELECT has an empty template, and a label without its text.
    BrokenSelectAnswer,
    /// It comes with a Discovery Object.
    ShipsWithDiscovery,
    /// RSA keys of more than 2048 bits can only be imported.
    MakesOnlySmallRsa,
    /// There is no key agreement.
    NoKeyAgreement,
}
