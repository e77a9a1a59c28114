//! The token's names and flags.

use cryptoki_sys::*;
use piv_core::Pin;
use piv_core::settings::Names;
use piv_core::yubico::Version;
use piv_token::Tries;

use super::Token;
use crate::names::{field, token_label};

impl Token {
    /// Everything but the session counts, from memory.
    pub fn info(&self) -> CK_TOKEN_INFO {
        let description = self.card.description();
        let Version(major, minor, patch) = description.version.unwrap_or(Version(0, 0, 0));
        let yubico_names =
            self.card.settings().names == Names::Ykcs11 && description.version.is_some();
        let (manufacturer, model) = match (yubico_names, major) {
            (false, _) => ("piv_II", "PKCS#15 emulated"),
            (true, 1) => (YUBICO, "YubiKey NEO"),
            (true, 4) => (YUBICO, "YubiKey YK4"),
            (true, 5) => (YUBICO, "YubiKey YK5"),
            (true, _) => (YUBICO, "YubiKey XXX"),
        };
        let login_required = if description.login_required {
            CKF_LOGIN_REQUIRED
        } else {
            0
        };
        let pad = if description.pad.verifies() {
            CKF_PROTECTED_AUTHENTICATION_PATH
        } else {
            0
        };
        CK_TOKEN_INFO {
            label: field(&token_label(
                description.name.as_deref().unwrap_or("PIV_II"),
            )),
            manufacturerID: field(manufacturer),
            model: field(model),
            serialNumber: field(&description.serial),
            flags: CKF_RNG
                | CKF_TOKEN_INITIALIZED
                | CKF_USER_PIN_INITIALIZED
                | login_required
                | pad
                | pin_flags(self.card.tries()),
            ulMaxSessionCount: CK_EFFECTIVELY_INFINITE,
            ulMaxRwSessionCount: CK_EFFECTIVELY_INFINITE,
            ulMinPinLen: Pin::MIN_LEN as CK_ULONG,
            ulMaxPinLen: Pin::MAX_LEN as CK_ULONG,
            ulTotalPublicMemory: CK_UNAVAILABLE_INFORMATION,
            ulFreePublicMemory: CK_UNAVAILABLE_INFORMATION,
            ulTotalPrivateMemory: CK_UNAVAILABLE_INFORMATION,
            ulFreePrivateMemory: CK_UNAVAILABLE_INFORMATION,
            firmwareVersion: CK_VERSION {
                major,
                minor: minor.saturating_mul(10).saturating_add(patch),
            },
            utcTime: field(""),
            ..CK_TOKEN_INFO::default()
        }
    }
}

const YUBICO: &str = "Yubico (www.yubico.com)";

fn pin_flags(tries: Tries) -> CK_FLAGS {
    match tries.left() {
        Some(0) => CKF_USER_PIN_LOCKED,
        Some(1) => CKF_USER_PIN_FINAL_TRY | CKF_USER_PIN_COUNT_LOW,
        _ if tries.is_low() => CKF_USER_PIN_COUNT_LOW,
        _ => 0,
    }
}
