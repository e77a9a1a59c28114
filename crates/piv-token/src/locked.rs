//! Memory for a secret that is kept from login to logout.

use memmap2::MmapMut;
use zeroize::Zeroize;

use crate::error::{Error, Result};
use crate::os;

/// A page of its own that is kept out of swap, and of dumps and children where the system can, and
/// is wiped on drop.
pub struct Locked {
    page: MmapMut,
    len: usize,
}

impl Locked {
    pub fn new(secret: &[u8]) -> Result<Self> {
        let mut page = MmapMut::map_anon(secret.len().max(1)).map_err(|_| Error::NoMemory)?;
        if let Err(error) = os::shield(&page) {
            log::warn!("cannot lock the PIN's memory ({error}); it could reach swap");
        }
        page.iter_mut()
            .zip(secret)
            .for_each(|(to, from)| *to = *from);
        Ok(Self {
            page,
            len: secret.len(),
        })
    }

    pub fn expose(&self) -> &[u8] {
        self.page.get(..self.len).unwrap_or_default()
    }
}

impl Drop for Locked {
    fn drop(&mut self) {
        self.page.zeroize();
        os::unshield(&self.page);
    }
}
