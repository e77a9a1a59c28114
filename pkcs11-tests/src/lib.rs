//! What the end-to-end tests, the comparison and the benchmark share.

#![deny(unsafe_code)]

pub mod cards;
#[allow(unsafe_code)]
pub mod client;
pub mod mechanism;
pub mod nitrokey;
pub mod paths;
pub mod rig;
pub mod servers;
pub mod template;
