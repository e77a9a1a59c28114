/// A command APDU (ISO/IEC 7816-4, section 5.1).
#[derive(Clone)]
pub(crate) struct Apdu {
    pub cla: u8,
    pub ins: u8,
    pub p1: u8,
    pub p2: u8,
    pub data: Vec<u8>,
    /// The most bytes that the answer may have.
    pub le: Option<usize>,
    pub extended: bool,
}

/// The data of a successful answer, or the status of a refusal.
pub(crate) type Answer = Result<Vec<u8>, u16>;

pub(crate) mod status {
    pub const OK: u16 = 0x9000;
    pub const WRONG_PAIRING_CODE: u16 = 0x6300;
    pub const TRIES_LEFT: u16 = 0x63C0;
    pub const WRONG_LENGTH: u16 = 0x6700;
    pub const NO_SECURE_MESSAGING: u16 = 0x6882;
    pub const LAST_COMMAND_EXPECTED: u16 = 0x6883;
    pub const NO_CHAINING: u16 = 0x6884;
    pub const NOT_ALLOWED: u16 = 0x6900;
    pub const DENIED: u16 = 0x6982;
    pub const BLOCKED: u16 = 0x6983;
    pub const UNUSABLE: u16 = 0x6984;
    pub const NOT_NOW: u16 = 0x6985;
    pub const SM_MISSING: u16 = 0x6987;
    pub const SM_WRONG: u16 = 0x6988;
    pub const BAD_DATA: u16 = 0x6A80;
    pub const UNSUPPORTED: u16 = 0x6A81;
    pub const NOT_FOUND: u16 = 0x6A82;
    pub const NO_SPACE: u16 = 0x6A84;
    pub const BAD_P1_P2: u16 = 0x6A86;
    pub const NO_REFERENCE: u16 = 0x6A88;
    pub const BAD_INS: u16 = 0x6D00;
    pub const BAD_CLA: u16 = 0x6E00;
    pub const FAULT: u16 = 0x6F00;
}

impl Apdu {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (&[cla, ins, p1, p2], body) = bytes.split_first_chunk()?;
        let extended = body.len() >= 3 && body[0] == 0;
        let (body, width) = if extended { (&body[1..], 2) } else { (body, 1) };
        let length = |bytes: &[u8]| crate::tlv::number(bytes) as usize;
        let (data, le) = if body.len() <= width {
            (&[][..], body)
        } else {
            let lc = Some(length(&body[..width])).filter(|lc| *lc > 0)?;
            body[width..].split_at_checked(lc)?
        };
        let le = match length(le) {
            _ if le.is_empty() => None,
            _ if le.len() != width => return None,
            0 => Some(1 << (8 * width)),
            le => Some(le),
        };
        Some(Self {
            cla,
            ins,
            p1,
            p2,
            data: data.to_vec(),
            le,
            extended,
        })
    }
}
