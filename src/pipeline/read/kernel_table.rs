//! A kernel as two columns of numbers, the way people and spreadsheets save them.

use super::text;
use crate::error::{Error, Result};
use crate::observables::trace::Kernel;
use std::path::Path;

const MAX_BYTES: u64 = 16 << 20;

pub fn read(path: &Path) -> Result<Kernel> {
    parse(&text::read(path, MAX_BYTES)?)
        .map_err(|error| Error { message: format!("in {}, {}", path.display(), error.message), ..error })
}

/// Whether a line is meant as numbers. One that is and cannot be read is an error, never a title.
fn is_data(line: &str) -> bool {
    let body = line.trim_start_matches(|c: char| c.is_whitespace() || "\"',;|+-.".contains(c));
    let has_words = body.split(|c: char| !c.is_alphabetic()).filter(|word| word.len() > 1).count() > 1;
    body.starts_with(|c: char| c.is_ascii_digit()) && !has_words
}

/// The first mark that can only be a separator; a space if there is none.
fn separator(line: &str) -> u8 {
    let spaced_decimals = line.split_whitespace().count() == 2
        && line.split_whitespace().all(|word| !word.starts_with(',') && !word.ends_with(','));
    let marks = [b';', b'\t', b'|', b','].into_iter().filter(|&mark| mark != b',' || !spaced_decimals);
    marks.into_iter().find(|&mark| line.trim().contains(mark as char)).unwrap_or(b' ')
}

fn cells(line: &str, separator: u8) -> Vec<String> {
    let record = csv::ReaderBuilder::new()
        .has_headers(false)
        .delimiter(separator)
        .buffer_capacity(256)
        .from_reader(line.trim().as_bytes())
        .into_records()
        .next();
    let cell = |text: &str| text.trim().trim_matches(['"', '\'']).to_owned();
    record.and_then(|record| record.ok()).iter().flatten().map(cell).filter(|cell| !cell.is_empty()).collect()
}

pub fn parse(text: &str) -> Result<Kernel> {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default()).enumerate();
    let lines = lines.filter(|(_, line)| line.contains(char::is_alphanumeric)).skip_while(|(_, line)| !is_data(line));
    let mut rows: Vec<(usize, [String; 2])> = Vec::new();
    for (index, line) in lines {
        let pair = cells(line, separator(line)).try_into().map_err(|found: Vec<String>| {
            Error::input(format!("line {} has {} fields, where an energy and a value belong: {}", index + 1, found.len(), excerpt(line)))
                .hint("keep two columns, start any other line with #, and with decimal commas separate the columns by ; or a tab")
        })?;
        rows.push((index + 1, pair));
    }
    let all = || rows.iter().flat_map(|(line, pair)| pair.iter().map(move |cell| (line, cell)));
    if let (Some((line, cell)), true) =
        (all().find(|(_, cell)| cell.contains(',')), all().any(|(_, cell)| cell.contains('.')))
    {
        return Err(Error::input(format!(
            "line {line} has `{}`, which is ambiguous: the table uses both commas and points in numbers",
            excerpt(cell)
        ))
        .hint("use one decimal mark throughout, and no thousands separator"));
    }
    let number = |line: usize, cell: &String| {
        let value =
            cell.replace(',', ".").replace(['d', 'D'], "e").parse().ok().filter(|value: &f64| value.is_finite());
        value.ok_or_else(|| Error::input(format!("line {line} has `{}`, which is not a finite number", excerpt(cell))))
    };
    let mut points = rows
        .iter()
        .map(|(line, [energy, value])| Ok((number(*line, energy)?, number(*line, value)?, *line)))
        .collect::<Result<Vec<_>>>()?;
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    points.dedup_by(|a, b| (a.0, a.1) == (b.0, b.1));
    if let Some(pair) = points.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(Error::input(format!(
            "lines {} and {} give two values at the energy {}",
            pair[0].2, pair[1].2, pair[0].0
        )));
    }
    if points.len() < 2 {
        return Err(Error::input("there are fewer than two rows of numbers"));
    }
    let (energies, values) = points.into_iter().map(|(energy, value, _)| (energy, value)).unzip();
    Ok(Kernel::Table { energies, values })
}

fn excerpt(text: &str) -> String {
    text.trim().chars().take(60).collect()
}
