//! The block ciphers of key 9B and of secure messaging.

use aes::cipher::{Block, BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};
use cmac::{Cmac, Mac};

/// The key and block lengths of a symmetric algorithm identifier.
pub(crate) fn sizes(algorithm: u8) -> Option<(usize, usize)> {
    match algorithm {
        0x00 | 0x03 => Some((24, 8)),
        0x08 => Some((16, 16)),
        0x0A => Some((24, 16)),
        0x0C => Some((32, 16)),
        _ => None,
    }
}

/// One block in ECB mode: Triple DES if it has 8 bytes, else AES.
pub(crate) fn ecb(key: &[u8], block: &[u8], encrypt: bool) -> Option<Vec<u8>> {
    fn with<C>(key: &[u8], block: &[u8], encrypt: bool) -> Option<Vec<u8>>
    where
        C: KeyInit + BlockCipherEncrypt + BlockCipherDecrypt,
    {
        let (cipher, mut block) = (
            C::new_from_slice(key).ok()?,
            Block::<C>::try_from(block).ok()?,
        );
        match encrypt {
            true => cipher.encrypt_block(&mut block),
            false => cipher.decrypt_block(&mut block),
        }
        Some(block.to_vec())
    }
    match (block.len(), key.len()) {
        (8, _) => with::<des::TdesEde3>(key, block, encrypt),
        (_, 16) => with::<aes::Aes128>(key, block, encrypt),
        (_, 24) => with::<aes::Aes192>(key, block, encrypt),
        _ => with::<aes::Aes256>(key, block, encrypt),
    }
}

/// AES-CBC over whole blocks.
pub(crate) fn cbc(key: &[u8], iv: &[u8], data: &[u8], encrypt: bool) -> Option<Vec<u8>> {
    let xor = |a: &[u8], b: &[u8]| a.iter().zip(b).map(|(a, b)| a ^ b).collect::<Vec<_>>();
    let (mut previous, mut out) = (iv.to_vec(), Vec::new());
    for block in data.chunks(16) {
        if block.len() != 16 {
            return None;
        } else if encrypt {
            previous = ecb(key, &xor(block, &previous), true)?;
            out.extend(&previous);
        } else {
            out.extend(xor(&ecb(key, block, false)?, &previous));
            previous = block.to_vec();
        }
    }
    Some(out)
}

pub(crate) fn cmac(key: &[u8], message: &[u8]) -> Option<Vec<u8>> {
    fn with<M: Mac + KeyInit>(key: &[u8], message: &[u8]) -> Option<Vec<u8>> {
        let mac = M::new_from_slice(key).ok()?.chain_update(message);
        Some(mac.finalize().into_bytes().to_vec())
    }
    match key.len() {
        16 => with::<Cmac<aes::Aes128>>(key, message),
        _ => with::<Cmac<aes::Aes256>>(key, message),
    }
}
