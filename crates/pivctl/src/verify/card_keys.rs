//! The table of symmetric card authentication keys. No message quotes a cell, which could be a key.

use piv_core::{Algorithm, SymmetricKey, text};
use piv_verify::CardKeys;
use zeroize::Zeroizing;

pub fn parse(file: &[u8]) -> Result<CardKeys, String> {
    let table = Zeroizing::new(text::decode_file(file));
    let (mut keys, mut layout) = (CardKeys::new(), Layout::USUAL);
    for (number, line) in (1..).zip(table.lines()) {
        // A comment can have a header's words, and is one only if it is a whole one.
        let header = Layout::of_header(line).or_else(|problem| {
            if line.starts_with('#') {
                Ok(None)
            } else {
                Err(problem)
            }
        });
        if let Some(header) =
            header.map_err(|problem| format!("the header in line {number} {problem}"))?
        {
            layout = header;
            continue;
        }
        let layout = Layout {
            separator: layout.separator.filter(|c| line.contains(*c)),
            ..layout
        };
        let cells = cells(line, layout.separator);
        if !layout.is_row(&cells) {
            continue;
        }
        let (card, key) = layout
            .row(&cells)
            .map_err(|problem| format!("line {number} is not usable: {problem}"))?;
        if keys
            .insert(card, key.clone())
            .is_some_and(|earlier| earlier.expose() != key.expose())
        {
            return Err(format!(
                "line {number} gives a second key for the same card"
            ));
        }
    }
    match keys.is_empty() {
        true => Err("it holds no line of agency, system, credential, algorithm and key".into()),
        false => Ok(keys),
    }
}

/// Each field, and the words by which a header names it. "Key algorithm" is the algorithm.
const FIELDS: [(&str, &[&str]); 5] = [
    ("agency", &["agency"]),
    ("system", &["system"]),
    ("credential", &["cred"]),
    ("algorithm", &["alg", "cipher"]),
    ("key", &["key", "hex"]),
];

#[derive(Clone, Copy)]
struct Layout {
    /// Without a header, any of them parts the cells, and none is empty.
    separator: Option<char>,
    columns: [usize; 5],
    width: usize,
}

impl Layout {
    const USUAL: Self = Self {
        separator: None,
        columns: [0, 1, 2, 3, 4],
        width: 5,
    };

    fn of_header(line: &str) -> Result<Option<Self>, String> {
        let line = Zeroizing::new(line.trim_start_matches('#').to_lowercase());
        let separator = SEPARATORS
            .into_iter()
            .max_by_key(|c| line.matches(*c).count())
            .filter(|c| line.contains(*c));
        let names = cells(&line, separator);
        let field_of = |name: &str| {
            FIELDS
                .iter()
                .position(|(_, words)| words.iter().any(|word| name.contains(word)))
        };
        let named = |field| {
            (0..)
                .zip(&names)
                .filter(move |(_, name)| field_of(name) == Some(field))
        };
        if (0..5).filter(|field| named(*field).count() > 0).count() < 3
            || names.len() < 4
            || names.iter().any(|name| is_key(name))
        {
            return Ok(None);
        }
        let mut columns = [0; 5];
        for (field, ((label, _), column)) in FIELDS.iter().zip(&mut columns).enumerate() {
            let exact = named(field).filter(|(_, name)| {
                [*label, &format!("{label} code"), &format!("{label} number")].contains(name)
            });
            *column = match (
                &exact.collect::<Vec<_>>()[..],
                &named(field).collect::<Vec<_>>()[..],
            ) {
                ([(column, _)], _) | ([], [(column, _)]) => *column,
                // Prose can have these words too.
                _ if separator.is_none() => return Ok(None),
                (_, []) => return Err(format!("has no column for the {label}")),
                _ => return Err(format!("has several columns for the {label}")),
            };
        }
        let is_prose = separator.is_none() && names.len() > 5 && columns.is_sorted();
        Ok((!is_prose).then_some(Self {
            separator,
            columns,
            width: names.len(),
        }))
    }

    /// A spreadsheet writes its errors with the comment's sign, as in #DIV/0!, #N/A or ####.
    fn is_row(&self, cells: &[&str]) -> bool {
        let first = cells.first().copied().unwrap_or_default();
        let (has_key, is_wide) = (
            cells.iter().any(|cell| is_key(cell)),
            cells.len() >= FIELDS.len(),
        );
        let has_algorithm = is_wide && cells.iter().any(|cell| algorithm(cell).is_some());
        let is_number = |cell: &str| cell.starts_with(|c: char| c.is_ascii_digit());
        match first.strip_prefix('#') {
            Some(_) if has_key && !self.columns.contains(&0) => true,
            Some(rest)
                if rest.is_empty()
                    || is_number(rest)
                    || rest.contains(|c: char| c == ' ' || c.is_lowercase()) =>
            {
                false
            }
            Some(rest) => {
                is_wide && (has_key || has_algorithm || rest.ends_with(['!', '?']) || rest == "N/A")
            }
            // A title can start with a year.
            None => {
                has_key
                    || has_algorithm
                    || is_number(first)
                        && (is_wide || cells.get(1).is_none_or(|cell| is_number(cell)))
            }
        }
    }

    fn row(&self, cells: &[&str]) -> Result<((u64, u64, u64), SymmetricKey), String> {
        if self.separator.is_none() && cells.len() != self.width {
            return Err(format!(
                "it has {} fields, and should have agency, system, credential, algorithm and key",
                cells.len()
            ));
        }
        let [agency, system, credential, cipher, key] = self
            .columns
            .map(|column| cells.get(column).copied().unwrap_or_default());
        let number = |cell: &str, name, digits| {
            let is_number = cell.bytes().all(|c| c.is_ascii_digit())
                && cell.trim_start_matches('0').len() <= digits;
            cell.parse().ok().filter(|_| is_number).ok_or(format!(
                "its {name} is not a number of up to {digits} digits"
            ))
        };
        let card = (
            number(agency, "agency", 4)?,
            number(system, "system", 4)?,
            number(credential, "credential", 6)?,
        );
        let algorithm =
            algorithm(cipher).ok_or("its algorithm is not 3des, aes128, aes192 or aes256")?;
        let key = SymmetricKey::decode_hex(key.as_bytes())
            .and_then(|key| SymmetricKey::new(algorithm, &key));
        let digits = 2 * SymmetricKey::len_for(algorithm).unwrap_or(0);
        Ok((
            card,
            key.map_err(|_| format!("its key is not {digits} hexadecimal digits"))?,
        ))
    }
}

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];

fn cells(line: &str, separator: Option<char>) -> Vec<&str> {
    let Some(separator) = separator else {
        let cells =
            line.split(|c: char| c.is_whitespace() || SEPARATORS.contains(&c) || "\"'".contains(c));
        return cells.filter(|cell| !cell.is_empty()).collect();
    };
    let mut is_quoted = false;
    let cells = line.split(|c| {
        is_quoted ^= c == '"';
        c == separator && !is_quoted
    });
    cells
        .map(|cell| cell.trim_matches(|c: char| c.is_whitespace() || "\"'".contains(c)))
        .collect()
}

fn is_key(cell: &str) -> bool {
    cell.len() >= 32 && cell.bytes().all(|c| c.is_ascii_hexdigit())
}

fn algorithm(cell: &str) -> Option<Algorithm> {
    let cell = Zeroizing::new(cell.to_ascii_lowercase());
    match Zeroizing::new(cell.replace(['-', ' '], "")).as_str() {
        "3des" | "tdes" => Some(Algorithm::TDES),
        "aes128" => Some(Algorithm::AES_128),
        "aes192" => Some(Algorithm::AES_192),
        "aes256" => Some(Algorithm::AES_256),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str = "000102030405060708090a0b0c0d0e0f";

    #[test]
    fn columns_are_found_by_their_header() {
        for table in [
            format!(
                "Keys of site 3\n# 4 5 6 aes128 {KEY}\n#4 5 6 aes128 {KEY}\n4700 0257 46 AES-128 {KEY}"
            ),
            format!(
                "System Code;Note;Key;Agency Code;Credential Number;Key algorithm\r\n257;\"a; b\";{KEY};4700;000046;aes128\n;;;;;"
            ),
            format!(
                "#key\tagency\tagency name\tsystem\tcredential\talgorithm\n{KEY}\t4700\t\t257\t46\taes128"
            ),
            format!(
                "2026 card keys\n# By agency, system, and credential, from the office\n# agency, system, credential, algorithm, key\n4700 257 46 aes128 {KEY}"
            ),
            format!("row,agency,system,credential,algorithm,key\n#1,4700,257,46,aes128,{KEY}"),
            format!("system agency credential algorithm key\n257 4700 46 aes128 {KEY}"),
        ] {
            let keys = parse(table.as_bytes()).unwrap();
            assert_eq!(
                keys.keys().collect::<Vec<_>>(),
                [&(4700, 257, 46)],
                "{table}"
            );
        }
    }

    #[test]
    fn a_spoilt_row_is_an_error_that_names_the_field() {
        for header in ["", "agency,system,credential,algorithm,key"] {
            for (row, field) in [
                (format!("#DIV/0!,1,2,aes128,{KEY}"), "agency"),
                (format!("####,1,2,aes128,{KEY}"), "agency"),
                ("#N/A,1,2,aes128,#N/A".into(), "agency"),
                ("#N/A,1,2,#N/A,#N/A".into(), "agency"),
                (["#REF!"; 5].join(","), "agency"),
                (format!("1,#REF!,2,aes128,{KEY}"), "system"),
                (format!("1,2,1.2E+05,aes128,{KEY}"), "credential"),
                (format!("1,2,3,des,{KEY}"), "algorithm"),
                ("1,2,3,aes128,1.00102E+31".into(), "key"),
            ] {
                let problem =
                    parse(format!("{header}\n{row}\n7,8,9,aes128,{KEY}").as_bytes()).unwrap_err();
                assert!(
                    problem.starts_with(&format!("line 2 is not usable: its {field} is")),
                    "{problem}"
                );
            }
        }
        assert!(
            parse(b"agency,system,credential,key")
                .unwrap_err()
                .ends_with("no column for the algorithm")
        );
    }
}
