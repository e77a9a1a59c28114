//! Yubico's commands. None of them is in the standard.

use std::num::NonZeroU8;

use super::Transaction;
use crate::apdu::{Command, Expect, Instruction, Response};
use crate::yubico::{AdminData, KeyMetadata, KeyPolicy, Request, TouchPolicy, Version};
use crate::{
    Algorithm, Bytes, Certificate, Error, KeySlot, PrivateKey, PublicKey, Quirk, Result,
    StatusWord, SymmetricKey, tlv,
};

impl Transaction<'_> {
    /// GET VERSION, asked once. `None` means that the card has none of Yubico's commands.
    pub fn yubico_version(&mut self) -> Result<Option<Version>> {
        if let Some(version) = self.known.yubico_version {
            return Ok(version);
        }
        let response = self.ask_twice(GET_VERSION)?;
        let version = match *response.data.as_slice() {
            [major, minor, patch] if response.is_success() => Some(Version(major, minor, patch)),
            _ => None,
        };
        Ok(*self.known.yubico_version.insert(version))
    }

    /// GET SERIAL, if the answer tells this token from others of its make.
    pub fn yubico_serial(&mut self) -> Result<Option<u32>> {
        if self.yubico_version()?.is_none() {
            return Ok(None);
        }
        let response = self.ask_twice(GET_SERIAL)?;
        let serial = response.data.as_slice().try_into().map(u32::from_be_bytes);
        Ok(serial
            .ok()
            .filter(|serial| response.is_success() && !SHARED_SERIALS.contains(serial)))
    }

    /// ATTEST: the token's certificate that it generated the key in `slot`.
    pub fn yubico_attest(&mut self, slot: KeySlot) -> Result<Certificate> {
        self.select_piv()?;
        let command = Command::new(ATTEST, slot.reference().0, 0, &[]);
        Certificate::parse(&self.call_plain(command.expecting(Expect::Long))?)
    }

    /// What a key's attestation says of it, for tokens that are older than GET METADATA. An
    /// imported key has none. The attestation's signature is not checked.
    pub fn yubico_attested_key(&mut self, slot: KeySlot) -> Result<Option<KeyMetadata>> {
        if self.yubico_version()?.is_none() || self.quirks().has(Quirk::NoAttestation) {
            return Ok(None);
        }
        match self.yubico_attest(slot) {
            Ok(certificate) => return Ok(KeyMetadata::from_attestation(&certificate)),
            Err(error) if error.breaks_channel() => return Err(error),
            Err(Error::Refused { status, .. }) if !crate::quirks::means_unknown_command(status) => {
            }
            Err(Error::SecurityStatus) => {}
            Err(_) => self.channel.state.quirks.learn(Quirk::NoAttestation),
        }
        Ok(None)
    }

    /// The certificate of the key that signs attestations.
    pub fn yubico_attestation_issuer(&mut self) -> Result<Certificate> {
        self.select_piv()?;
        let command = super::read::get_data_command(&[0x5C, 3, 0x5F, 0xFF, 0x01], Expect::Long);
        let answer = self.call_plain(command)?;
        crate::data::container::decode(tlv::Reader::new(&answer).required(0x53)?.value)?
            .ok_or(Error::Malformed("attestation certificate: it is empty"))
    }

    /// [`generate_key_pair`](Self::generate_key_pair) with a PIN and touch policy.
    pub fn yubico_generate_key_pair(
        &mut self,
        slot: KeySlot,
        algorithm: Algorithm,
        policy: KeyPolicy,
    ) -> Result<PublicKey> {
        self.generate(slot.reference(), algorithm, &policy.encode(false))
    }

    /// The same with all that a request can ask for.
    pub fn yubico_generate_as_requested(
        &mut self,
        slot: KeySlot,
        request: &Request,
    ) -> Result<PublicKey> {
        self.generate(
            slot.reference(),
            request.algorithm,
            &request.policy.encode(request.matches_finger),
        )
    }

    /// IMPORT KEY: replaces the key in `slot`. Needs the management key.
    pub fn yubico_import_key(
        &mut self,
        slot: KeySlot,
        key: &PrivateKey,
        policy: KeyPolicy,
    ) -> Result<()> {
        self.import(slot, key, &policy.encode(false))
    }

    /// The same with the policies of a request.
    pub fn yubico_import_as_requested(
        &mut self,
        slot: KeySlot,
        key: &PrivateKey,
        request: &Request,
    ) -> Result<()> {
        self.import(slot, key, &request.policy.encode(request.matches_finger))
    }

    fn import(&mut self, slot: KeySlot, key: &PrivateKey, policy: &[u8]) -> Result<()> {
        let elements = key.import_elements(self.quirks().has(Quirk::ImportsExponent));
        let data = Bytes::new([elements.as_slice(), policy].concat());
        let algorithm = key.public_key().algorithm().id();
        self.manage(Command::new(
            IMPORT_KEY,
            algorithm,
            slot.reference().0,
            &data,
        ))
    }

    /// DELETE KEY. Needs the management key.
    pub fn yubico_delete_key(&mut self, slot: KeySlot) -> Result<()> {
        self.manage(Command::new(DELETE_KEY, 0xFF, slot.reference().0, &[]))
    }

    /// MOVE KEY, which leaves the certificates where they are. Needs the management key.
    pub fn yubico_move_key(&mut self, from: KeySlot, to: KeySlot) -> Result<()> {
        self.manage(Command::new(
            MOVE_KEY,
            to.reference().0,
            from.reference().0,
            &[],
        ))
    }

    /// SET PIN RETRIES, which also sets the PIN and the PUK to the factory's values. Needs the
    /// management key and the PIN.
    pub fn yubico_set_retries(&mut self, pin: NonZeroU8, puk: NonZeroU8) -> Result<()> {
        self.manage(Command::new(SET_PIN_RETRIES, pin.get(), puk.get(), &[]))
    }

    /// SET MANAGEMENT KEY. Needs the old one. If that needs a touch, so will the new one.
    pub fn yubico_set_management_key(&mut self, key: &SymmetricKey) -> Result<()> {
        let touch = self.yubico_management_key_metadata()?.touch;
        self.yubico_set_management_key_with_touch(key, touch.unwrap_or(TouchPolicy::Never))
    }

    /// The same, with a touch policy of its own.
    pub fn yubico_set_management_key_with_touch(
        &mut self,
        key: &SymmetricKey,
        touch: TouchPolicy,
    ) -> Result<()> {
        let header = [key.algorithm().id(), 0x9B, key.expose().len() as u8];
        let data = Bytes::new([&header, key.expose()].concat());
        let p2 = (touch as u8).wrapping_neg();
        self.manage(Command::new(SET_MANAGEMENT_KEY, 0xFF, p2, &data))?;
        self.administrator = Some(Bytes::new(key.expose().to_vec()));
        Ok(())
    }

    /// Replaces the notes of Yubico's tools. Needs the management key.
    pub fn yubico_put_admin_data(&mut self, notes: &AdminData) -> Result<()> {
        let data = [AdminData::TAG_LIST, &tlv::encode(0x53, &notes.encode())].concat();
        self.manage(Command::new(Instruction::PUT_DATA, 0x3F, 0xFF, &data))
    }

    fn manage(&mut self, command: Command<'_>) -> Result<()> {
        self.prepare_vendor_command(command)?;
        self.call_as_administrator(command).map(drop)
    }

    pub(super) fn prepare_vendor_command(&mut self, command: Command<'_>) -> Result<()> {
        self.require_contact(command.instruction.1)?;
        // A card that does not know the instruction may still answer 9000, or mean something else.
        if self.yubico_version()?.is_none() {
            return Err(Error::Refused {
                command: command.instruction.1,
                status: StatusWord::UNKNOWN_INSTRUCTION,
            });
        }
        self.prepare_management(command.instruction.1)
    }

    /// A passing fault must not be kept as "it has none". Some cards do say that with a fault.
    fn ask_twice(&mut self, instruction: Instruction) -> Result<Response> {
        match self.ask(instruction, 0)? {
            response if !response.is_success() && crate::quirks::is_fault(response.status) => {
                self.ask(instruction, 0)
            }
            response => Ok(response),
        }
    }

    pub(super) fn ask(&mut self, instruction: Instruction, p2: u8) -> Result<Response> {
        self.select_piv()?;
        let expect = match instruction {
            Instruction::GET_METADATA => Expect::Long,
            _ => Expect::Short,
        };
        self.channel
            .exchange(Command::new(instruction, 0, p2, &[]).expecting(expect))
    }
}

const GET_VERSION: Instruction = Instruction(0xFD, "GET VERSION");
const GET_SERIAL: Instruction = Instruction(0xF8, "GET SERIAL");
const ATTEST: Instruction = Instruction(0xF9, "ATTEST");
const IMPORT_KEY: Instruction = Instruction(0xFE, "IMPORT KEY");
const DELETE_KEY: Instruction = Instruction(0xF6, "DELETE KEY");
const MOVE_KEY: Instruction = Instruction(0xF6, "MOVE KEY");
const SET_PIN_RETRIES: Instruction = Instruction(0xFA, "SET PIN RETRIES");
const SET_MANAGEMENT_KEY: Instruction = Instruction(0xFF, "SET MANAGEMENT KEY");

/// Serials that say nothing. Every Nitrokey 3 gives the last.
const SHARED_SERIALS: [u32; 3] = [0, u32::MAX, 0x0052_F743];
