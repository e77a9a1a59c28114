//! The README's picture.

use std::fmt::Write;
use std::time::Duration;

pub struct Group {
    pub title: &'static str,
    /// In the order of `BARS`.
    pub times: [Duration; 4],
}

const BARS: [(&str, &str); 4] = [
    ("The card's floor", "#c9ced6"),
    ("piv-pkcs11", "#1f6feb"),
    ("OpenSC", "#6e7781"),
    ("ykcs11", "#6e7781"),
];
const LINE: usize = 22;

pub fn draw(groups: &[Group]) -> String {
    let longest = groups
        .iter()
        .flat_map(|group| group.times)
        .max()
        .unwrap_or_default();
    let (mut body, mut y) = (String::new(), 8);
    for Group { title, times } in groups {
        y += LINE;
        writeln!(
            body,
            r#"<text x="12" y="{y}" font-weight="bold">{title}</text>"#
        )
        .unwrap();
        for ((name, colour), time) in BARS.iter().zip(times) {
            y += LINE;
            let width = (420.0 * time.div_duration_f64(longest)) as usize;
            let (top, end, time) = (y - 13, 136 + width, super::milliseconds(*time));
            writeln!(body, r#"<text x="12" y="{y}">{name}</text><rect x="130" y="{top}" width="{width}" height="16" fill="{colour}"/><text x="{end}" y="{y}">{time} ms</text>"#).unwrap();
        }
        y += LINE / 2;
    }
    let (note, height) = (y + LINE - 4, y + LINE + 10);
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="630" height="{height}" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%" height="100%" rx="6" fill="#ffffff"/>
{body}<text x="12" y="{note}" font-size="11" fill="#57606a">A virtual standard card with modelled delays, not hardware. Shorter is better.</text>
</svg>
"##
    )
}
