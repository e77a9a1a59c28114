//! Mechanisms for a call.

use cryptoki_sys::*;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mechanism {
    Plain(CK_MECHANISM_TYPE),
    /// With any bytes as its parameter.
    With(CK_MECHANISM_TYPE, Vec<u8>),
    /// The mechanism, its hash, its mask function and the salt's length.
    Pss(
        CK_MECHANISM_TYPE,
        CK_MECHANISM_TYPE,
        CK_RSA_PKCS_MGF_TYPE,
        CK_ULONG,
    ),
    /// The hash, the mask function and the label.
    Oaep(CK_MECHANISM_TYPE, CK_RSA_PKCS_MGF_TYPE, Vec<u8>),
    /// The mechanism, the key derivation function and the peer's point.
    Ecdh(CK_MECHANISM_TYPE, CK_EC_KDF_TYPE, Vec<u8>),
    /// The key derivation function, the peer's point and the shared data.
    Kdf(CK_EC_KDF_TYPE, Vec<u8>, Vec<u8>),
}

impl From<CK_MECHANISM_TYPE> for Mechanism {
    fn from(mechanism: CK_MECHANISM_TYPE) -> Self {
        Self::Plain(mechanism)
    }
}

impl From<&Mechanism> for Mechanism {
    fn from(mechanism: &Mechanism) -> Self {
        mechanism.clone()
    }
}

impl Mechanism {
    pub fn ecdh(point: &[u8]) -> Self {
        Self::Ecdh(CKM_ECDH1_DERIVE, CKD_NULL, point.into())
    }

    pub fn id(&self) -> CK_MECHANISM_TYPE {
        match self {
            Self::Plain(id) | Self::With(id, _) | Self::Pss(id, ..) | Self::Ecdh(id, ..) => *id,
            Self::Oaep(..) => CKM_RSA_PKCS_OAEP,
            Self::Kdf(..) => CKM_ECDH1_DERIVE,
        }
    }

    /// Runs `call` with the C form of this mechanism.
    pub fn with_raw<T>(&self, call: impl FnOnce(*mut CK_MECHANISM) -> T) -> T {
        let start = |bytes: &[u8]| match bytes {
            [] => std::ptr::null_mut(),
            _ => bytes.as_ptr().cast_mut(),
        };
        let with = |mechanism, parameter: *const u8, len: usize| {
            call(&mut CK_MECHANISM {
                mechanism,
                pParameter: parameter.cast_mut().cast(),
                ulParameterLen: len as CK_ULONG,
            })
        };
        match self {
            Self::Plain(mechanism) => with(*mechanism, std::ptr::null(), 0),
            Self::With(mechanism, bytes) => with(*mechanism, start(bytes), bytes.len()),
            &Self::Pss(mechanism, hash, mgf, salt_len) => {
                let pss = CK_RSA_PKCS_PSS_PARAMS {
                    hashAlg: hash,
                    mgf,
                    sLen: salt_len,
                };
                with(mechanism, (&raw const pss).cast(), size_of_val(&pss))
            }
            Self::Oaep(hash, mgf, label) => {
                let oaep = CK_RSA_PKCS_OAEP_PARAMS {
                    hashAlg: *hash,
                    mgf: *mgf,
                    source: CKZ_DATA_SPECIFIED,
                    pSourceData: start(label).cast(),
                    ulSourceDataLen: label.len() as CK_ULONG,
                };
                with(
                    CKM_RSA_PKCS_OAEP,
                    (&raw const oaep).cast(),
                    size_of_val(&oaep),
                )
            }
            Self::Ecdh(_, kdf, point) | Self::Kdf(kdf, point, _) => {
                let shared: &[u8] = if let Self::Kdf(.., shared) = self {
                    shared
                } else {
                    &[]
                };
                let ecdh = CK_ECDH1_DERIVE_PARAMS {
                    kdf: *kdf,
                    pPublicData: start(point),
                    ulPublicDataLen: point.len() as CK_ULONG,
                    pSharedData: start(shared),
                    ulSharedDataLen: shared.len() as CK_ULONG,
                };
                with(self.id(), (&raw const ecdh).cast(), size_of_val(&ecdh))
            }
        }
    }
}
