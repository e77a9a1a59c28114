//! piv-core's public interface, on piv-sim and on scripted answers.

mod appendix_a;
mod management;
mod parsers;
mod support;
