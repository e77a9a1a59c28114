use std::fs;
use std::path::Path;

use super::Contents;
use crate::{During, Error, PrivateKey, Result, tlv};

impl Contents {
    /// Loads a card from a folder. The secrets are the factory's.
    ///
    /// | File | Holds |
    /// |---|---|
    /// | `5FC102.bin`, `7E.bin`, ... | A data object, with or without its outer tag. An empty file is no object |
    /// | `9A.crt.der`, ... | A certificate |
    /// | `9A.key.der`, ... | A private key in PKCS#8 |
    pub fn load(folder: &Path) -> Result<Self> {
        let mut contents = Self::blank();
        let reading = format!("read {}", folder.display());
        for entry in fs::read_dir(folder).during(&reading)? {
            contents.load_file(&entry.during(&reading)?.path())?;
        }
        if contents.objects.is_empty() && contents.keys.is_empty() {
            return Err(Error::Invalid(format!(
                "{} holds no file named like 5FC102.bin, 9A.crt.der or 9A.key.der",
                folder.display()
            )));
        }
        Ok(contents)
    }

    fn load_file(&mut self, path: &Path) -> Result<()> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let name = name.to_ascii_lowercase();
        let Some((Ok(id), kind @ ("bin" | "crt.der" | "key.der"))) = name
            .split_once('.')
            .map(|(id, kind)| (u32::from_str_radix(id, 16), kind))
        else {
            return Ok(());
        };
        let bytes = fs::read(path).during(format!("read {}", path.display()))?;
        let invalid = |problem| Error::Invalid(format!("{}: {problem}", path.display()));
        if kind == "bin" {
            let wrapper = if id > 0xFFFF { 0x53 } else { id };
            let content = tlv::unwrap(wrapper, &bytes).unwrap_or(&bytes);
            // 53 00 is an unused container; an empty Discovery Object is no object.
            if !content.is_empty() || bytes.starts_with(&[0x53]) {
                self.objects.insert(id, content.to_vec());
            }
            return Ok(());
        }
        let reference = u8::try_from(id)
            .ok()
            .filter(|reference| Self::certificate_tag(*reference).is_some())
            .ok_or_else(|| invalid("the name is not that of a key slot"))?;
        if kind == "crt.der" {
            tlv::unwrap(0x30, &bytes).ok_or_else(|| invalid("not a DER certificate"))?;
            self.set_certificate(reference, &bytes);
        } else {
            let key = PrivateKey::from_pkcs8(&bytes);
            self.set_key(
                reference,
                key.ok_or_else(|| invalid("not a DER PKCS#8 key"))?,
            );
        }
        Ok(())
    }
}
