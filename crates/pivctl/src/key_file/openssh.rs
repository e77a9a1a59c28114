//! OpenSSH's private keys.

use piv_core::{Algorithm, Error, PrivateKey};
use ssh_key::private::KeypairData;
use ssh_key::{EcdsaCurve, Kdf};

use super::{Problem, Result};

pub fn key(bytes: &[u8], password: &str) -> Result<piv_core::Result<PrivateKey>> {
    let stored = ssh_key::PrivateKey::from_bytes(bytes).map_err(|cause| {
        Problem::Other(format!("the OpenSSH key in it cannot be read: {cause}"))
    })?;
    let key = match stored.kdf() {
        Kdf::Bcrypt { rounds, .. } if *rounds > MAX_ROUNDS => return Err("its iteration count is past the limit of 2,000; lower it with `ssh-keygen -p -a 100 -f`".into()),
        _ if !stored.is_encrypted() => stored,
        _ if password.is_empty() => return Err(Problem::Password),
        _ => stored.decrypt(password).map_err(|_| Problem::Password)?,
    };
    Ok(match key.key_data() {
        KeypairData::Rsa(key) => PrivateKey::rsa(
            key.private().p().as_bytes(),
            key.private().q().as_bytes(),
            key.public().e().as_bytes(),
        ),
        KeypairData::Ecdsa(key) if key.curve() == EcdsaCurve::NistP256 => {
            PrivateKey::from_scalar(Algorithm::P256, key.private_key_bytes())
        }
        KeypairData::Ecdsa(key) if key.curve() == EcdsaCurve::NistP384 => {
            PrivateKey::from_scalar(Algorithm::P384, key.private_key_bytes())
        }
        KeypairData::Ed25519(key) => {
            PrivateKey::from_scalar(Algorithm::ED25519, key.private.as_ref())
        }
        _ => Err(Error::UnsupportedKey(
            "it is not RSA, P-256, P-384 or Ed25519, or it lives in a FIDO token",
        )),
    })
}

const MAX_ROUNDS: u32 = 2000;
