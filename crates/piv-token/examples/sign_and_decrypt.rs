//! Lists the keys, signs the file `message` with 9A, and decrypts the file `ciphertext` with 9D.
//! The PIN is in `PIV_PIN`, and the results go to `signature` and `plaintext`.

use std::{env, fs};

use piv_token::{Config, KeySlot, Padding, Token};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let pin = env::var("PIV_PIN")?;
    let (message, ciphertext) = (fs::read("message")?, fs::read("ciphertext")?);

    let mut token = Token::find(Config::load())?;
    let keys = token.keys()?;
    for key in &keys {
        println!("{}: {}", key.slot, key.public.algorithm());
    }
    let key = |slot| {
        keys.iter()
            .find(|key| key.slot == slot)
            .ok_or("no such key")
    };

    token.login(pin.as_bytes())?;
    let signature = token.sign(key(KeySlot::AUTHENTICATION)?, &message)?;
    let plaintext = token.decrypt(key(KeySlot::KEY_MANAGEMENT)?, &Padding::Pkcs1, &ciphertext)?;

    fs::write("signature", signature)?;
    Ok(fs::write("plaintext", plaintext)?)
}
