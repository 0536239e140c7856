//! Decodes a user's file into text, however it was saved. No other module does this.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use qcpipe_base::{Error, Result};
use std::io::Read;
use std::path::Path;

/// Returns a file's text, and whether its encoding had to be guessed.
pub fn read(path: &Path, limit: u64) -> Result<(String, bool)> {
    let bytes = bytes(path, limit)?;
    let text = of_bytes(&bytes)
        .map_err(|error| Error { message: format!("{} is not a text file", path.display()), ..error })?;
    Ok((text, encoding(&bytes) == WINDOWS_1252))
}

pub fn bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let (mut bytes, is_large) = (Vec::new(), path.metadata().is_ok_and(|own| own.len() > limit));
    let outcome = std::fs::File::open(path)
        .and_then(|file| file.take(if is_large { 0 } else { limit + 1 }).read_to_end(&mut bytes));
    outcome.map_err(|cause| Error::input(format!("cannot read {}: {cause}", path.display())))?;
    if is_large || bytes.len() as u64 > limit {
        return Err(Error::input(format!("{} is larger than the limit of {} MiB", path.display(), limit >> 20)));
    }
    Ok(bytes)
}

pub fn of_bytes(bytes: &[u8]) -> Result<String> {
    let text = decode(bytes);
    if text.contains('\0') {
        Err(Error::input("the content is not text").hint("save it as UTF-8 text"))
    } else {
        Ok(text)
    }
}

/// Adds a hint that the error may come from the guessed encoding of its file.
pub fn blame_encoding(error: Error) -> Error {
    let diagnostics = "the file is not UTF-8, so it was read in the legacy encoding Windows-1252; save it as UTF-8";
    let hint = error.hint.as_ref().map_or(diagnostics.into(), |hint| format!("{diagnostics}. Otherwise: {hint}"));
    error.hint(hint)
}

/// Detects the encoding. A legacy code page can only be guessed, but names and numbers are ASCII in all of them.
fn encoding(bytes: &[u8]) -> &'static Encoding {
    let zeros = |parity: usize| bytes.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match Encoding::for_bom(bytes) {
        Some((marked, _)) => marked,
        None if zeros(1) > bytes.len() / 4 => UTF_16LE,
        None if zeros(0) > bytes.len() / 4 => UTF_16BE,
        None if std::str::from_utf8(bytes).is_ok() => UTF_8,
        None => WINDOWS_1252,
    }
}

pub fn decode(bytes: &[u8]) -> String {
    tidy(encoding(bytes).decode(bytes).0.trim_end_matches('\u{1a}'))
}

/// Undoes what editors and PDF readers do to line ends, spaces and minus signs.
pub fn tidy(text: &str) -> String {
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n");
    let mut characters = text.chars().filter(|c| !matches!(c, '\u{feff}' | '\u{200b}')).peekable();
    let mut tidied = String::with_capacity(text.len());
    while let Some(character) = characters.next() {
        let is_sign = !tidied.ends_with(|c: char| c.is_ascii_alphanumeric() && c != 'e')
            && characters.peek().is_some_and(char::is_ascii_digit);
        tidied.push(match character {
            '\r' => '\n',
            '\u{2212}' => '-',
            '\u{2010}'..='\u{2014}' if is_sign => '-',
            '\u{a0}' | '\u{2009}' | '\u{202f}' | '\u{3000}' => ' ',
            other => other,
        });
    }
    tidied
}

/// Returns the letters and digits of a name in lower case, so that different spellings compare equal.
pub fn folded(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
