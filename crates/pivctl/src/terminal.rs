//! Output and questions. Every line is escaped, because any can quote a card or a file.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Write};
use std::sync::mpsc;
use std::time::Duration;

use anstyle::{AnsiColor, Style};
use piv_core::text;

use crate::failure::{Failure, Result};
use crate::system;

/// A line of the result, on standard output.
pub fn line(line: &str) -> Result<()> {
    write(format!("{}\n", text::escape(line).trim_end()).as_bytes())
}

/// A new secret goes to the person if there is one, and not into a file that is meant for a server.
pub fn secret_line(secret: &str) -> Result<()> {
    match File::options().write(true).open(system::THIS.screen) {
        Ok(mut screen) if is_interactive() => written(writeln!(screen, "{secret}")),
        _ => line(secret),
    }
}

/// A line of the result in a style, if a terminal shows it and NO_COLOR does not forbid that.
pub fn styled(style: Style, text: &str) -> Result<()> {
    match anstream::AutoStream::choice(&io::stdout()) {
        anstream::ColorChoice::Never => line(text),
        _ => written(writeln!(
            anstream::stdout(),
            "{style}{}{style:#}",
            text::escape(text).trim_end()
        )),
    }
}

pub const PLAIN: Style = Style::new();
pub const HEADING: Style = Style::new().bold();
pub const WARNING: Style = AnsiColor::Yellow.on_default();
pub const ALARM: Style = AnsiColor::Red.on_default().bold();

/// A line for the person, on standard error.
pub fn note(line: &str) {
    let _ = writeln!(io::stderr(), "{}", text::escape(line));
}

/// Bytes that are ours, or that go to a pipe. A reader that has had enough is no failure.
pub fn write(bytes: &[u8]) -> Result<()> {
    written(
        io::stdout()
            .write_all(bytes)
            .and_then(|()| io::stdout().flush()),
    )
}

fn written(result: io::Result<()>) -> Result<()> {
    match result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::refusal(format!(
            "cannot write the output: {error}"
        ))),
        _ => Ok(()),
    }
}

/// JSON escapes only some of the characters that a terminal acts on.
pub fn json(value: &serde_json::Value) -> Result<()> {
    let safe = |c: char| match c != '\n' && text::is_control(c) {
        true => format!("\\u{:04x}", u32::from(c)),
        false => c.into(),
    };
    write(
        format!("{value:#}\n")
            .chars()
            .map(safe)
            .collect::<String>()
            .as_bytes(),
    )
}

/// Whether there is a person to ask, even if standard input is a pipe.
pub fn is_interactive() -> bool {
    File::open(system::THIS.keyboard).is_ok()
}

/// The answer in lower case. `None` if there is no terminal, or no answer.
pub fn ask(question: &str) -> Option<String> {
    let mut keyboard = BufReader::new(File::open(system::THIS.keyboard).ok()?);
    let mut screen = File::options().write(true).open(system::THIS.screen).ok()?;
    write!(screen, "{}", text::escape(question)).ok()?;
    let mut answer = String::new();
    keyboard
        .read_line(&mut answer)
        .ok()
        .filter(|len| *len > 0)?;
    Some(answer.trim().to_lowercase())
}

/// Goes on only with `--force`, or with a yes at the terminal.
pub fn confirm(force: bool, consequence: &str) -> Result<()> {
    if force {
        note(&format!(
            "Going ahead as --force was given, although {consequence}."
        ));
        return Ok(());
    } else if !is_interactive() {
        return Err(Failure::refusal(format!(
            "{consequence}; nothing was changed. Add --force to go ahead"
        )));
    }
    match ask(&format!("Careful: {consequence}. Type yes to go ahead: ")).as_deref() {
        Some("yes" | "y") => Ok(()),
        _ => Err(Failure::refusal("nothing was changed")),
    }
}

/// A line about a long wait, which goes when this is dropped. It shows only on a terminal.
pub struct Progress {
    what: String,
    shown: usize,
}

impl Progress {
    pub fn start(what: &str) -> Self {
        // Short enough for one line, because only the last line can be taken back.
        let mut progress = Self {
            what: text::escape(what).chars().take(66).collect(),
            shown: 0,
        };
        progress.show("");
        progress
    }

    pub fn show(&mut self, state: &str) {
        self.replace(&format!("{} {state}", self.what));
    }

    fn replace(&mut self, line: &str) {
        if io::stderr().is_terminal() {
            let _ = write!(io::stderr(), "\r{line:0$}\r", self.shown);
            self.shown = line.chars().count();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.replace("");
    }
}

/// Counts the seconds of `work`, once it has taken one.
pub fn with_progress<T>(what: &str, work: impl FnOnce() -> T) -> T {
    let (done, is_done) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let (mut progress, mut seconds) = (None, 0);
            while is_done.recv_timeout(Duration::from_secs(1))
                == Err(mpsc::RecvTimeoutError::Timeout)
            {
                seconds += 1;
                progress
                    .get_or_insert_with(|| Progress::start(what))
                    .show(&format!("{seconds} s"));
            }
        });
        let _done = done;
        work()
    })
}

/// As one word of a command.
pub fn for_shell(text: &str) -> String {
    match text
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c))
    {
        true => text.into(),
        false => (system::THIS.quote)(text),
    }
}
