//! Wrapping commands and unwrapping answers (Part 2, section 4.2).

use aes::cipher::block_padding::Iso7816;
use aes::cipher::{BlockModeDecrypt, BlockModeEncrypt, KeyInit, KeyIvInit};
use aes::{Aes128, Aes256};
use cmac::{Cmac, Mac};
use subtle::ConstantTimeEq;

use crate::apdu::{Command, Expect, Response};
use crate::{Algorithm, Bytes, Error, Result, StatusWord, SymmetricKey, tlv};

/// The keys and counters of one session. The keys are wiped when it is dropped.
pub(crate) struct Session {
    mac: SymmetricKey,
    encryption: SymmetricKey,
    response_mac: SymmetricKey,
    counter: u128,
    command_chain: [u8; 16],
    response_chain: [u8; 16],
}

impl Session {
    pub const CLASS: u8 = 0x0C;

    pub(super) fn new(
        mac: SymmetricKey,
        encryption: SymmetricKey,
        response_mac: SymmetricKey,
    ) -> Self {
        Self {
            mac,
            encryption,
            response_mac,
            counter: 1,
            command_chain: [0; 16],
            response_chain: [0; 16],
        }
    }

    /// The data field that carries `command`.
    pub fn wrap(&mut self, command: &Command<'_>) -> Result<Vec<u8>> {
        let mut body = Vec::new();
        if !command.data.is_empty() {
            let iv = self.encryption.encrypt(&self.counter.to_be_bytes())?;
            body = tlv::nest(
                0x87,
                &[&[PADDED], &encrypt(&self.encryption, &iv, command.data)?],
            );
        }
        if command.expect != Expect::Nothing {
            body.extend([0x97, 0x01, 0x00]);
        }
        let header = [
            Self::CLASS,
            command.instruction.0,
            command.p1,
            command.p2,
            0x80,
        ];
        let parts: [&[u8]; 4] = [&self.command_chain, &header, &[0; 11], &body];
        self.command_chain = cmac(&self.mac, &parts)?;
        body.extend([0x8E, 0x08]);
        body.extend(self.command_chain.iter().take(8));
        Ok(body)
    }

    /// The answer inside `response`. Nothing is decrypted before the MAC is checked.
    pub fn unwrap(&mut self, response: &Response) -> Result<Response> {
        if response.status != StatusWord::SUCCESS {
            return Err(Error::SecureMessaging {
                cause: match response.status.0 {
                    0x6882 => "the card does not support it",
                    0x6982 => "the card has no session keys",
                    0x6987 => "the card missed a part of the command",
                    0x6988 => "the card refused the command's MAC",
                    _ => "the card ended the session",
                },
                status: Some(response.status),
            });
        }
        let Some((covered, [0x8E, 0x08, mac @ ..])) = response.data.split_last_chunk::<10>() else {
            return Err(Error::secure_messaging("the answer has no MAC"));
        };
        self.response_chain = cmac(&self.response_mac, &[&self.response_chain, covered])?;
        if !bool::from(self.response_chain.split_at(8).0.ct_eq(mac)) {
            return Err(Error::secure_messaging("the answer's MAC is wrong"));
        }

        let Some((encrypted, &[0x99, 0x02, sw1, sw2])) = covered.split_last_chunk() else {
            return Err(MALFORMED);
        };
        let data = match tlv::find(encrypted, 0x87) {
            None if encrypted.is_empty() => Bytes::default(),
            Some([PADDED, ciphertext @ ..]) => {
                let counter = self.counter | 0x80 << 120;
                let iv = self.encryption.encrypt(&counter.to_be_bytes())?;
                decrypt(&self.encryption, &iv, ciphertext).ok_or(MALFORMED)?
            }
            _ => return Err(MALFORMED),
        };
        self.counter += 1;
        Ok(Response {
            data,
            status: StatusWord(u16::from_be_bytes([sw1, sw2])),
        })
    }
}

pub(super) fn cmac(key: &SymmetricKey, parts: &[&[u8]]) -> Result<[u8; 16]> {
    fn with<M: Mac + KeyInit>(key: &[u8], parts: &[&[u8]]) -> Option<[u8; 16]> {
        let mut mac = M::new_from_slice(key).ok()?;
        parts.iter().for_each(|part| mac.update(part));
        mac.finalize().into_bytes().as_slice().try_into().ok()
    }
    match key.algorithm() {
        Algorithm::AES_128 => with::<Cmac<Aes128>>(key.expose(), parts),
        _ => with::<Cmac<Aes256>>(key.expose(), parts),
    }
    .ok_or(BAD_KEY)
}

/// The padding indicator of ISO/IEC 7816-4.
const PADDED: u8 = 0x01;
const MALFORMED: Error = Error::secure_messaging("the answer is malformed");
const BAD_KEY: Error = Error::secure_messaging("a session key has the wrong length");

fn encrypt(key: &SymmetricKey, iv: &[u8], plaintext: &[u8]) -> Result<Vec<u8>> {
    fn with<M: BlockModeEncrypt + KeyIvInit>(
        key: &[u8],
        iv: &[u8],
        data: &[u8],
    ) -> Option<Vec<u8>> {
        Some(
            M::new_from_slices(key, iv)
                .ok()?
                .encrypt_padded_vec::<Iso7816>(data),
        )
    }
    match key.algorithm() {
        Algorithm::AES_128 => with::<cbc::Encryptor<Aes128>>(key.expose(), iv, plaintext),
        _ => with::<cbc::Encryptor<Aes256>>(key.expose(), iv, plaintext),
    }
    .ok_or(BAD_KEY)
}

fn decrypt(key: &SymmetricKey, iv: &[u8], ciphertext: &[u8]) -> Option<Bytes> {
    fn with<M: BlockModeDecrypt + KeyIvInit>(
        key: &[u8],
        iv: &[u8],
        data: &mut [u8],
    ) -> Option<usize> {
        let cipher = M::new_from_slices(key, iv).ok()?;
        Some(cipher.decrypt_padded::<Iso7816>(data).ok()?.len())
    }
    let mut data = Bytes::new(ciphertext.to_vec());
    let len = match key.algorithm() {
        Algorithm::AES_128 => with::<cbc::Decryptor<Aes128>>(key.expose(), iv, &mut data),
        _ => with::<cbc::Decryptor<Aes256>>(key.expose(), iv, &mut data),
    }?;
    data.truncate(len);
    Some(data)
}
