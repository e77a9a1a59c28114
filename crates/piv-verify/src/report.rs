use std::fmt;

use piv_core::data::PrintedInformation;

/// The result of every check on one card.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The checks, in the order in which they were made.
    pub checks: Vec<Check>,
    /// The mechanisms all of whose checks passed. One that was not checked has not passed.
    pub mechanisms: Vec<Mechanism>,
    /// What the card says is printed on it, if that could be read.
    pub printed: Option<PrintedInformation>,
}

/// One check.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Check {
    /// What it is about and which property, such as `chuid.signature` or `certificate-9a.path`.
    pub name: String,
    /// How it went.
    pub outcome: Outcome,
    /// For a valid path, the certificate policies that hold on it, as dotted OIDs.
    pub policies: Vec<String>,
}

/// How a check went. The text can quote the card: escape it before showing it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// With what was found.
    Passed(String),
    /// With the reason.
    Failed(String),
    /// With the reason.
    NotChecked(String),
}

/// A way of authenticating a card (Part 1, Appendix B), by its name in FIPS 201.
///
/// VIS and BIO are not among them: they end with a person or a matcher comparing the holder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mechanism {
    /// A signed, unexpired CHUID. It can be copied to another card.
    Chuid,
    /// The symmetric card authentication key.
    SymCak,
    /// The asymmetric card authentication key, 9E.
    PkiCak,
    /// The PIN and the PIV authentication key, 9A.
    PkiAuth,
    /// The secure messaging key.
    SmAuth,
}

impl Report {
    /// Whether no check failed. [`mechanisms`](Self::mechanisms) says how much that shows.
    pub fn is_good(&self) -> bool {
        self.failures().next().is_none()
    }

    /// The checks that failed.
    pub fn failures(&self) -> impl Iterator<Item = &Check> {
        self.checks
            .iter()
            .filter(|check| matches!(check.outcome, Outcome::Failed(_)))
    }
}

impl From<Result<String, String>> for Outcome {
    fn from(result: Result<String, String>) -> Self {
        result.map_or_else(Self::Failed, Self::Passed)
    }
}

impl fmt::Display for Mechanism {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Chuid => "CHUID",
            Self::SymCak => "SYM-CAK",
            Self::PkiCak => "PKI-CAK",
            Self::PkiAuth => "PKI-AUTH",
            Self::SmAuth => "SM-AUTH",
        })
    }
}
