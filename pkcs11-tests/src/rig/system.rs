//! The machine's own folders, as this test alone sees them. The rig has its own mounts.

use super::Rig;

impl Rig {
    /// Leaves p11-kit with one registration: our module's.
    pub fn register_alone(&self) {
        self.sh("mount -t tmpfs tmpfs /usr/share/p11-kit/modules
            [[ ! -d /etc/pkcs11 ]] || mount -t tmpfs tmpfs /etc/pkcs11
            echo \"module: $MODULE\" > /usr/share/p11-kit/modules/piv-pkcs11.module");
    }
}
