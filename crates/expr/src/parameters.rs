//! Parameters are numbers that the user names, for formulas to use and sweeps to vary.

use qcpipe_base::error::suggest;
use qcpipe_base::{Error, Result};
use std::collections::BTreeMap;

pub type Parameters = BTreeMap<String, f64>;

/// Says whether a section names a parameter in a plain number, which is evaluated as the section is read.
pub type Mentions<'a> = &'a dyn Fn(&str) -> bool;

/// Checks that each parameter has a valid name and is used. `reserved` are the formulas' own variables, `user` is what
/// messages call the formulas, and `is_used` receives a parameter's index.
pub fn check(
    parameters: &Parameters,
    reserved: &[&str],
    user: &str,
    is_used: impl Fn(usize) -> bool,
    mentions: Mentions<'_>,
) -> Result<()> {
    let reserved = [reserved, &["pi", "golden"]].concat();
    for (place, name) in parameters.keys().enumerate() {
        let error = |message: &str| Error::at(format!("parameters.{name}"), message);
        let is_word = name.starts_with(char::is_alphabetic) && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        if !is_word || reserved.contains(&name.as_str()) {
            let hint =
                format!("start with a letter, go on with letters, digits and _, and avoid {}", reserved.join(", "));
            return Err(error("this cannot name a parameter").hint(hint));
        }
        // A parameter that nothing uses is most likely a misspelling in a sweep or a --set.
        if !is_used(place) && !mentions(name) {
            let others: Vec<&String> = parameters.keys().filter(|other| *other != name).collect();
            let hint = if others.is_empty() { "use it, or remove it".into() } else { suggest(name, &others) };
            return Err(error(&format!("no {user} uses this parameter")).hint(hint));
        }
    }
    Ok(())
}
