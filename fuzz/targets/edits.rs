//! The fuzzer edits well-formed samples, so it reaches deep without a corpus.

/// At a position, how many bytes go and which come. 255 removes all the rest.
pub type Edits = Vec<(u16, u8, Vec<u8>)>;

pub fn edited(sample: &[u8], edits: &Edits) -> Vec<u8> {
    let mut bytes = sample.to_vec();
    for (position, removed, inserted) in edits {
        let start = usize::from(*position) % (bytes.len() + 1);
        // Mostly in place, because a change of length breaks every enclosing element.
        let removed = match removed {
            255 => bytes.len(),
            ..128 => inserted.len(),
            _ => usize::from(removed - 128),
        };
        bytes.splice(
            start..bytes.len().min(start + removed),
            inserted.iter().copied(),
        );
    }
    bytes
}
