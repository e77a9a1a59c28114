//! Every intended difference from SoftHSM 2.6, with its reason from PKCS#11.

use cryptoki_sys::*;

pub struct Difference {
    /// Parts of the descriptions of the calls that it concerns.
    calls: &'static [&'static str],
    /// Our return value and SoftHSM's. Equal ones mean that the outputs differ.
    values: &'static [(CK_RV, CK_RV)],
    pub reason: &'static str,
}

impl Difference {
    pub fn covers(&self, call: &str, values: (CK_RV, CK_RV)) -> bool {
        self.values.contains(&values) && self.calls.iter().any(|known| call.contains(known))
    }
}

pub const INTENDED: [Difference; 14] = [
    Difference {
        calls: &["Derive with a KDF"],
        values: &[(CKR_OK, CKR_MECHANISM_PARAM_INVALID)],
        reason: "SoftHSM has no key derivation function; OpenSSL judges ours",
    },
    Difference {
        calls: &["Unwrap a wrong key"],
        values: &[(CKR_WRAPPED_KEY_INVALID, CKR_GENERAL_ERROR)],
        reason: "A key that does not unwrap is CKR_WRAPPED_KEY_INVALID",
    },
    Difference {
        calls: &[
            "Attribute 0x100 of class 2 with X25519",
            "Attribute 0x100 of class 3 with X25519",
        ],
        values: &[(CKR_OK, CKR_OK)],
        reason: "An X25519 key has the type CKK_EC_MONTGOMERY, which SoftHSM lacks",
    },
    Difference {
        calls: &["Attribute 0x121 of class 3", "Attribute 0x181 of class 3"],
        values: &[(CKR_OK, CKR_ATTRIBUTE_TYPE_INVALID)],
        reason: "Our private keys also give their size and point; a token may offer more, and clients ask",
    },
    Difference {
        calls: &["C_Logout"],
        values: &[(CKR_USER_NOT_LOGGED_IN, CKR_OK)],
        reason: "C_Logout with no login is CKR_USER_NOT_LOGGED_IN",
    },
    Difference {
        calls: &["Init after logout"],
        values: &[(CKR_USER_NOT_LOGGED_IN, CKR_OBJECT_HANDLE_INVALID)],
        reason: "Our handles outlive a logout, against the specification, because signing programs reuse them",
    },
    Difference {
        calls: &["Init with no key", "Init with a certificate for a key"],
        values: &[
            (CKR_KEY_HANDLE_INVALID, CKR_OBJECT_HANDLE_INVALID),
            (CKR_KEY_HANDLE_INVALID, CKR_KEY_FUNCTION_NOT_PERMITTED),
        ],
        reason: "CKR_KEY_HANDLE_INVALID covers a handle that is nothing and one that is not a key",
    },
    Difference {
        calls: &["Init with a key of another type"],
        values: &[
            (CKR_KEY_TYPE_INCONSISTENT, CKR_OK),
            (CKR_KEY_TYPE_INCONSISTENT, CKR_KEY_FUNCTION_NOT_PERMITTED),
        ],
        reason: "A key of the wrong type is CKR_KEY_TYPE_INCONSISTENT, which ranks above CKR_KEY_FUNCTION_NOT_PERMITTED",
    },
    Difference {
        calls: &["Init with parameters of the wrong size"],
        values: &[(CKR_MECHANISM_PARAM_INVALID, CKR_ARGUMENTS_BAD)],
        reason: "Bad mechanism parameters have a return value of their own",
    },
    Difference {
        calls: &["Decrypt a wrong ciphertext"],
        values: &[(CKR_ENCRYPTED_DATA_INVALID, CKR_GENERAL_ERROR)],
        reason: "A ciphertext that does not decrypt is CKR_ENCRYPTED_DATA_INVALID",
    },
    Difference {
        calls: &["too much data"],
        values: &[
            (CKR_DATA_LEN_RANGE, CKR_GENERAL_ERROR),
            (CKR_DATA_LEN_RANGE, CKR_SIGNATURE_INVALID),
            (CKR_ENCRYPTED_DATA_LEN_RANGE, CKR_GENERAL_ERROR),
        ],
        reason: "Input that is wrong by its length alone gets the LEN_RANGE values",
    },
    Difference {
        calls: &["Decrypt with a short buffer"],
        values: &[(CKR_OK, CKR_OK)],
        reason: "With a short buffer we give the plaintext's exact length; the specification also allows a bound",
    },
    Difference {
        calls: &["in parts with no hash"],
        values: &[
            (CKR_OK, CKR_OPERATION_NOT_INITIALIZED),
            (CKR_OK, CKR_FUNCTION_NOT_SUPPORTED),
        ],
        reason: "We take parts even where the specification defines only a single one, because clients send them",
    },
    Difference {
        calls: &["beside a search"],
        values: &[(CKR_OK, CKR_OPERATION_ACTIVE)],
        reason: "A token may or may not run two kinds of operation in one session; we do",
    },
];
