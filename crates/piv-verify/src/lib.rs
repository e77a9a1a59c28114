//! Is this PIV card genuine, current and in its holder's hands? The checks of NIST SP 800-73
//! Part 1, Appendix B, and the signature schemes under them.
//!
//! [`Evidence::gather`] reads the card and challenges its keys; it never writes.
//! [`Evidence::judge`] then needs no card, no network and no clock. [`Evidence::judge_by`] also takes
//! policies, and a way to OCSP responders.
//!
//! ```no_run
//! use std::time::SystemTime;
//!
//! use piv_core::{Card, Sharing};
//! use piv_verify::{Access, Evidence, Trust};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let trust = Trust::load("/etc/piv-trust".as_ref())?;
//! let reader = Card::list_readers()?.pop().ok_or("no reader")?;
//! let mut card = Card::connect(&reader, Sharing::Shared)?;
//!
//! let evidence = card.transaction(|card| Evidence::gather(card, &Access::default()))?;
//! let report = evidence.judge(&trust, SystemTime::now());
//! println!("good: {}, by {:?}", report.is_good(), report.mechanisms);
//! # Ok(())
//! # }
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]
#![deny(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

pub mod encoding;

mod cms;
mod evidence;
mod hash;
mod judge;
mod pss;
mod report;
mod scheme;
mod signature;
mod trust;
mod x509;

pub use evidence::{Access, CardKeys, Evidence, Limits};
pub use hash::{Hash, Hasher};
pub use pss::Pss;
pub use report::{Check, Mechanism, Outcome, Report};
pub use scheme::Scheme;
pub use signature::SignatureAlgorithm;
pub use trust::{Criteria, Network, Question, Trust, TrustError, Validation};

use trust::Role;

/// Why something did not verify, in words for the report.
type Reason = String;
