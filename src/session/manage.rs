//! The templates of the calls that write to the card.

use cryptoki_sys::*;
use piv_core::{
    Algorithm, Certificate, DataObject, Family, KeySlot, Pin, PinPolicy, PinReference, PrivateKey,
    PublicKey, tlv,
};
use piv_token::{Consent, KeySource, NewKey};

use super::Call;
use crate::error::{Result, ensure, fail};
use crate::mechanism::{Kind, Mechanism};
use crate::names;
use crate::object::{Object, Part, Template};

impl Call<'_> {
    pub fn set_pin(&mut self, old: &[u8], new: &[u8]) -> Result<()> {
        ensure(self.session.read_write, CKR_SESSION_READ_ONLY)?;
        // The officer's secrets are changed with pivctl.
        ensure(!self.token.card.is_officer(), CKR_FUNCTION_NOT_SUPPORTED)?;
        let new = new_pin(new)?;
        self.token.freshen()?;
        let old = self.token.card.parse_pin(old)?;
        Ok(self.token.card.change_pin(&old, &new)?)
    }

    pub fn init_pin(&mut self, new: &[u8]) -> Result<()> {
        ensure(self.token.card.is_officer(), CKR_USER_NOT_LOGGED_IN)?;
        // The PUK sets only the application PIN (Part 2, section 3.2.3), which C_Login would not use.
        if self.token.card.pin_reference() == PinReference::Global {
            log::warn!("this card prefers its global PIN, which only its issuer can set");
            return fail(CKR_FUNCTION_NOT_SUPPORTED);
        }
        Ok(self
            .token
            .card
            .unblock_pin(None, &new_pin(new)?, Consent::Withheld)?)
    }

    /// Returns the public and the private key.
    pub fn generate(
        &mut self,
        mechanism: Mechanism,
        public: &Template,
        private: &Template,
    ) -> Result<(CK_OBJECT_HANDLE, CK_OBJECT_HANDLE)> {
        let Kind::Generate(family) = mechanism.kind else {
            return fail(CKR_MECHANISM_INVALID);
        };
        let both = Template(
            [public, private]
                .map(|template| template.0.clone())
                .concat(),
        );
        self.require_writer(private)?;
        let slot = self.slot_in(&both)?;
        let algorithm = match family {
            Family::Rsa => rsa_size_in(&both)?,
            _ => curve_in(&both)?,
        };
        // pkcs11-tool asks for X25519 with the mechanism for Edwards curves.
        let is_25519 = |family| matches!(family, Family::Edwards | Family::Montgomery);
        let fits = family == algorithm.family() || is_25519(family) && is_25519(algorithm.family());
        ensure(fits, CKR_TEMPLATE_INCONSISTENT)?;
        let new = NewKey::new(slot, KeySource::Generate(algorithm));
        self.install(new, private)?;
        let handle = |part| self.token.handle(Object::Slot(slot, part));
        Ok((handle(Part::PublicKey), handle(Part::PrivateKey)))
    }

    pub fn create(&mut self, template: &Template) -> Result<CK_OBJECT_HANDLE> {
        let class = template.number(CKA_CLASS)?.ok_or(CKR_TEMPLATE_INCOMPLETE)?;
        let is_storable = [CKO_CERTIFICATE, CKO_PRIVATE_KEY, CKO_DATA].contains(&class);
        ensure(is_storable, CKR_ATTRIBUTE_VALUE_INVALID)?;
        self.require_writer(template)?;
        let object = match class {
            CKO_CERTIFICATE => {
                let certificate = Certificate::parse(required(template, CKA_VALUE)?);
                let certificate = certificate.or(fail(CKR_ATTRIBUTE_VALUE_INVALID))?;
                let slot = self.slot_in(template)?;
                self.token
                    .card
                    .store_certificate(slot, &certificate, Consent::Withheld)?;
                Object::Slot(slot, Part::Certificate)
            }
            CKO_PRIVATE_KEY => {
                let slot = self.slot_in(template)?;
                let key = private_key_in(template)?;
                let new = NewKey::new(slot, KeySource::Import(&key));
                self.install(new, template)?;
                Object::Slot(slot, Part::PrivateKey)
            }
            _ => {
                let data = data_object_in(template)?;
                let value = required(template, CKA_VALUE)?;
                // With or without the tag that CKA_VALUE is read with.
                self.write_data(data, tlv::strip(value, data.wrapper()))?;
                Object::Data(data)
            }
        };
        Ok(self.token.handle(object))
    }

    pub(super) fn destroy_on_card(&mut self, object: Object) -> Result<()> {
        self.require_writer(&Template::default())?;
        match object {
            Object::Slot(slot, Part::PrivateKey) => {
                Ok(self.token.card.destroy_key(slot).map(drop)?)
            }
            Object::Slot(slot, Part::Certificate) => Ok(self.token.card.strip_certificate(slot)?),
            Object::Data(data) => self.write_data(data, &[]),
            _ => fail(CKR_ACTION_PROHIBITED),
        }
    }

    fn install(&mut self, mut new: NewKey<'_>, private: &Template) -> Result<()> {
        let always = private.flag(CKA_ALWAYS_AUTHENTICATE)? == Some(true);
        new.policy.pin = always.then_some(PinPolicy::Always);
        let installed = self.token.card.install(&new)?;
        let finished = installed.erasure.and(installed.certified).map(drop);
        Ok(finished.inspect_err(|_| log::warn!("the new key is in slot {}", new.slot))?)
    }

    /// A certificate container is written only as a certificate, which is checked against its key.
    fn write_data(&mut self, object: DataObject, content: &[u8]) -> Result<()> {
        ensure(object.key_slot().is_none(), CKR_ACTION_PROHIBITED)?;
        ensure(content.len() < piv_core::MAX_OBJECT_LEN, CKR_DEVICE_MEMORY)?;
        Ok(self.token.card.write_data(&[(object, content)], None)?)
    }

    /// Whoever asks for a session object does not mean to overwrite the card.
    fn require_writer(&self, template: &Template) -> Result<()> {
        ensure(
            template.flag(CKA_TOKEN)? != Some(false),
            CKR_TEMPLATE_INCONSISTENT,
        )?;
        ensure(self.session.read_write, CKR_SESSION_READ_ONLY)?;
        Ok(self.token.card.require_management_key()?)
    }

    fn slot_in(&self, template: &Template) -> Result<KeySlot> {
        let (id, settings) = (required(template, CKA_ID)?, self.token.card.settings());
        let mut shown = KeySlot::all().filter(|slot| settings.shows_slot(*slot));
        let slot = shown.find(|slot| id == [names::id(settings.names, *slot)]);
        Ok(slot.ok_or(CKR_ATTRIBUTE_VALUE_INVALID)?)
    }
}

fn new_pin(typed: &[u8]) -> Result<Pin> {
    ensure((6..=Pin::MAX_LEN).contains(&typed.len()), CKR_PIN_LEN_RANGE)?;
    Pin::new(typed).or(fail(CKR_PIN_INVALID))
}

fn required(template: &Template, kind: CK_ATTRIBUTE_TYPE) -> Result<&[u8]> {
    Ok(template.bytes(kind)?.ok_or(CKR_TEMPLATE_INCOMPLETE)?)
}

fn rsa_size_in(template: &Template) -> Result<Algorithm> {
    let bits = template
        .number(CKA_MODULUS_BITS)?
        .ok_or(CKR_TEMPLATE_INCOMPLETE)?;
    let exponent = template.bytes(CKA_PUBLIC_EXPONENT)?.map(tlv::trim_zeros);
    ensure(
        exponent.is_none_or(|e| e == [1, 0, 1]),
        CKR_ATTRIBUTE_VALUE_INVALID,
    )?;
    let algorithm = Algorithm::rsa(bits as usize / 8).filter(|_| bits >= 2048 && bits % 8 == 0);
    Ok(algorithm.ok_or(CKR_KEY_SIZE_RANGE)?)
}

fn curve_in(template: &Template) -> Result<Algorithm> {
    Ok(match required(template, CKA_EC_PARAMS)? {
        // The second of each is the OID that OpenPGP uses, and older pkcs11-tool with it.
        b"\x13\x0Cedwards25519" | b"\x06\x09\x2B\x06\x01\x04\x01\xDA\x47\x0F\x01" => {
            Algorithm::ED25519
        }
        b"\x13\x0Acurve25519" | b"\x06\x0A\x2B\x06\x01\x04\x01\x97\x55\x01\x05\x01" => {
            Algorithm::X25519
        }
        oid => PublicKey::curve_from_oid(oid).ok_or(CKR_CURVE_NOT_SUPPORTED)?,
    })
}

fn private_key_in(template: &Template) -> Result<PrivateKey> {
    let part = |kind| required(template, kind);
    let key = match template
        .number(CKA_KEY_TYPE)?
        .ok_or(CKR_TEMPLATE_INCOMPLETE)?
    {
        CKK_RSA => PrivateKey::rsa(
            part(CKA_PRIME_1)?,
            part(CKA_PRIME_2)?,
            part(CKA_PUBLIC_EXPONENT)?,
        ),
        _ => PrivateKey::from_scalar(curve_in(template)?, part(CKA_VALUE)?),
    };
    let key = key
        .inspect_err(|error| log::warn!("{error}"))
        .or(fail(CKR_ATTRIBUTE_VALUE_INVALID))?;
    let modulus = template.bytes(CKA_MODULUS)?.map(tlv::trim_zeros);
    ensure(
        modulus.is_none_or(|n| n == key.public_key().value()),
        CKR_TEMPLATE_INCONSISTENT,
    )?;
    Ok(key)
}

/// By OID (with or without its DER header), else by label, else by application.
fn data_object_in(template: &Template) -> Result<DataObject> {
    let [oid, label, application] =
        [CKA_OBJECT_ID, CKA_LABEL, CKA_APPLICATION].map(|k| template.bytes(k));
    let (oid, name) = (oid?.filter(|oid| !oid.is_empty()), label?.or(application?));
    ensure(oid.or(name).is_some(), CKR_TEMPLATE_INCOMPLETE)?;
    let is_meant = |object: &DataObject| match oid {
        Some(oid) => [oid.to_vec(), tlv::encode(0x06, oid)].contains(&object.oid_der()),
        None => name == Some(object.to_string().as_bytes()),
    };
    Ok(DataObject::all()
        .find(is_meant)
        .ok_or(CKR_ATTRIBUTE_VALUE_INVALID)?)
}
