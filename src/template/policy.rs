//! When a new key needs the PIN and a touch. Three attributes speak of the PIN, and must agree.

use cryptoki_sys::*;
use piv_core::settings::Names;
use piv_core::yubico::KeyPolicy;
use piv_core::{KeySlot, PinPolicy};

use crate::error::{Result, ensure, fail};
use crate::object::{CKA_YUBICO_PIN_POLICY, CKA_YUBICO_TOUCH_POLICY, Template};

/// `both` is the private key's template together with the public key's.
pub fn policy_in(
    private: &Template,
    both: &Template,
    slot: KeySlot,
    names: Names,
) -> Result<KeyPolicy> {
    let values = [
        value(both, CKA_YUBICO_PIN_POLICY)?,
        value(both, CKA_YUBICO_TOUCH_POLICY)?,
    ];
    let mut policy = KeyPolicy::parse(values[0], values[1]);
    ensure(policy.values() == values, CKR_ATTRIBUTE_VALUE_INVALID)?;

    // ykcs11 takes only "private", whatever the policy, and "not always" for no wish at all.
    let is_ykcs11 = names == Names::Ykcs11;
    let is_private = private
        .flag(CKA_PRIVATE)?
        .filter(|_| !(is_ykcs11 && policy.pin.is_some()));
    let is_always = private
        .flag(CKA_ALWAYS_AUTHENTICATE)?
        .filter(|always| *always || !is_ykcs11);
    let fits = |pin: &PinPolicy| {
        is_private.is_none_or(|wish| wish == (*pin != PinPolicy::Never))
            && is_always.is_none_or(|wish| wish == (*pin == PinPolicy::Always))
    };
    // A key is freed of the PIN only by the policy itself, never by a client's habit.
    let choices = match policy.pin {
        Some(asked) => vec![asked],
        None => vec![slot.pin_policy(), PinPolicy::Once, PinPolicy::Always],
    };
    let pin = choices
        .into_iter()
        .find(fits)
        .ok_or(CKR_TEMPLATE_INCONSISTENT)?;
    if pin != slot.pin_policy() || is_always == Some(true) {
        policy.pin = Some(pin);
    }
    Ok(policy)
}

fn value(template: &Template, kind: CK_ATTRIBUTE_TYPE) -> Result<u8> {
    match template.bytes(kind)? {
        None => Ok(0),
        Some([value]) => Ok(*value),
        Some(_) => fail(CKR_ATTRIBUTE_VALUE_INVALID),
    }
}
