//! A session's operations: at most one for each purpose.

use cryptoki_sys::CK_FLAGS;

use super::operation::{Operation, Purpose};

#[derive(Default)]
pub(super) struct Active {
    digest: Place,
    sign: Place,
    verify: Place,
    encrypt: Place,
    decrypt: Place,
}

type Place = Option<Box<Operation>>;

impl Active {
    pub fn of(&mut self, purpose: Purpose) -> &mut Place {
        match purpose {
            Purpose::Digest => &mut self.digest,
            Purpose::Sign => &mut self.sign,
            Purpose::Verify => &mut self.verify,
            Purpose::Encrypt => &mut self.encrypt,
            Purpose::Decrypt => &mut self.decrypt,
        }
    }

    pub fn with_private_keys(&mut self) -> impl Iterator<Item = &mut Operation> {
        [&mut self.sign, &mut self.decrypt]
            .into_iter()
            .filter_map(Option::as_deref_mut)
    }

    pub fn cancel(&mut self, flags: CK_FLAGS) {
        use Purpose::*;
        for purpose in [Digest, Sign, Verify, Encrypt, Decrypt] {
            self.of(purpose).take_if(|_| purpose.flag() & flags != 0);
        }
    }
}
