//! Text that comes from a card or from a person's file.

/// `text` with everything that could steer a terminal, or reorder what it shows, escaped.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if is_control(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    escaped
}

/// Whether `c` is a control character, a line separator or a change of writing direction.
pub fn is_control(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{061C}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// Bytes as lower-case hexadecimal digits.
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The text of a file that starts in ASCII and was saved as UTF-8, UTF-16 or UTF-32, with or
/// without a byte-order mark. Lines end in `\n`; undecodable bytes become U+FFFD.
pub fn decode_file(bytes: &[u8]) -> String {
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, ..] => utf32(bytes, u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    let text = zeroize::Zeroizing::new(text);
    let mut clean = String::with_capacity(text.len());
    let mut previous = '\0';
    for c in text.trim_end_matches(['\0', '\x1A']).chars() {
        match (previous, c) {
            ('\r', '\n') | (_, '\u{FEFF}') => {}
            (_, '\r') => clean.push('\n'),
            (_, '\u{A0}') => clean.push(' '),
            _ => clean.push(c),
        }
        previous = c;
    }
    clean
}

/// UTF-16 in the byte order of `unit`.
pub fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit))
        .map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

/// UTF-32 in the byte order of `unit`.
pub fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    units
        .map(|c| char::from_u32(c).unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

/// UTF-8 where the bytes are that, else Latin-1.
pub fn utf8_or_latin1(bytes: &[u8]) -> String {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => bytes.iter().copied().map(char::from).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_controls_and_keeps_letters() {
        assert_eq!(escape("Zoë\x1b[2J\n\u{202E}"), r"Zoë\u{1b}[2J\n\u{202e}");
    }

    #[test]
    fn every_encoding_gives_the_same_text() {
        for text in ["a = é\r\nb\r", "\u{FEFF}a = é\nb\n"] {
            let files: [Vec<u8>; 5] = [
                text.into(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars()
                    .flat_map(|c| (c as u32).to_le_bytes())
                    .collect(),
                text.chars()
                    .flat_map(|c| (c as u32).to_be_bytes())
                    .collect(),
            ];
            for file in files {
                assert_eq!(decode_file(&file), "a = é\nb\n");
            }
        }
    }
}
