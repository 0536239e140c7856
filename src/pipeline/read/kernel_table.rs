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

/// What spreadsheets and programs write where a number failed.
const FAILED_NUMBERS: [&str; 11] =
    ["nan", "inf", "infinity", "na", "null", "none", "value", "div0", "ref", "num", "name"];

/// Whether a line is meant as numbers. One that is and cannot be read is an error, never a title.
fn is_data(line: &str) -> bool {
    let cells = cells(line, separator(line));
    let has_digit = |cell: &String| cell.contains(char::is_numeric);
    let is_wordless = |cell: &String| cell.split(|c: char| !c.is_alphabetic()).all(|word| word.chars().count() < 2);
    let is_number = |cell: &String| has_digit(cell) && is_wordless(cell) && !cell.starts_with(char::is_alphabetic);
    match &cells[..] {
        [first, second] if is_number(second) => {
            has_digit(first) || FAILED_NUMBERS.contains(&text::folded(first).as_str())
        }
        [first, rest @ ..] => is_number(first) && rest.iter().filter(|cell| !is_wordless(cell)).count() < 2,
        [] => false,
    }
}

/// A line without its comment. `#N/A` and its kin are cells, not comments.
fn uncommented(line: &str) -> &str {
    let starts_comment = |&(place, _): &(usize, &str)| {
        !["#N/A", "#VALUE!", "#DIV/0!", "#REF!", "#NUM!", "#NAME?"].iter().any(|cell| line[place..].starts_with(cell))
    };
    line.match_indices('#').find(starts_comment).map_or(line, |(place, _)| &line[..place])
}

/// Whether a header puts the energy second.
fn is_swapped(header: &str) -> bool {
    let is_energy = |cell: &String| ["e", "eev", "energy", "energyev"].contains(&text::folded(cell).as_str());
    matches!(&cells(header, separator(header))[..], [first, second] if is_energy(second) && !is_energy(first))
}

/// Refuses numbers that can be read in two ways.
fn refuse_ambiguous(rows: &[(usize, [String; 2])]) -> Result<()> {
    let all = || rows.iter().flat_map(|(line, pair)| pair.iter().map(move |cell| (line, cell)));
    let with_comma = || all().filter(|(_, cell)| cell.contains(','));
    let could_be_thousands = |cell: &str| {
        !cell.trim_start_matches('-').starts_with('0') && cell.rsplit(',').next().is_some_and(|last| last.len() == 3)
    };
    let is_unclear =
        all().any(|(_, cell)| cell.contains('.')) || with_comma().all(|(_, cell)| could_be_thousands(cell));
    if let Some((line, cell)) = with_comma().next().filter(|_| is_unclear) {
        return Err(Error::input(format!(
            "line {line} has `{}`, which is ambiguous: its comma may mark decimals or thousands",
            excerpt(cell)
        ))
        .hint("use decimal points throughout, and no thousands separator"));
    }
    match rows {
        [(line, first), (_, second), .., (_, last)]
            if *first == ["0", "1"] && second[0].starts_with('-') && !last[0].starts_with('-') =>
        {
            Err(Error::input(format!("line {line} is ambiguous: `0,1` may be a row, or the header that pandas writes"))
                .hint("remove the header, or sort the rows"))
        }
        _ => Ok(()),
    }
}

/// The first mark that can only be a separator; a space if there is none.
fn separator(line: &str) -> u8 {
    let spaced_decimals = line.split_whitespace().count() == 2
        && !line.contains(|c: char| c.is_alphabetic() && !"eEdD".contains(c))
        && line.split_whitespace().all(|word| !word.starts_with(',') && !word.ends_with(','));
    let marks = [b';', b'\t', b'|', b','].into_iter().filter(|&mark| mark != b',' || !spaced_decimals);
    marks.into_iter().find(|&mark| line.trim().contains(mark as char)).unwrap_or(b' ')
}

fn cells(line: &str, separator: u8) -> Vec<String> {
    let tidied = |cells: &mut dyn Iterator<Item = &str>| {
        cells
            .map(|cell| cell.trim().trim_matches(['"', '\'']))
            .filter(|cell| !cell.is_empty())
            .map(String::from)
            .collect()
    };
    // Each line has its own separator, and a CSV reader per line is too slow to build where nothing is quoted.
    if !line.contains('"') {
        return tidied(&mut line.split(separator as char));
    }
    let reader = csv::ReaderBuilder::new().has_headers(false).delimiter(separator).from_reader(line.trim().as_bytes());
    tidied(&mut reader.into_records().next().and_then(|record| record.ok()).iter().flatten())
}

pub fn parse(text: &str) -> Result<Kernel> {
    let lines: Vec<_> =
        text.lines().map(uncommented).enumerate().filter(|(_, line)| line.contains(char::is_alphanumeric)).collect();
    let (titles, lines) = lines.split_at(lines.iter().position(|(_, line)| is_data(line)).unwrap_or(lines.len()));
    let mut rows: Vec<(usize, [String; 2])> = Vec::new();
    for &(index, line) in lines {
        let pair = cells(line, separator(line)).try_into().map_err(|found: Vec<String>| {
            Error::input(format!("line {} has {} fields, where an energy and a value belong: {}", index + 1, found.len(), excerpt(line)))
                .hint("keep two columns, start any other line with #, and with decimal commas separate the columns by ; or a tab")
        })?;
        rows.push((index + 1, pair));
    }
    if titles.last().is_some_and(|(_, header)| is_swapped(header)) {
        rows.iter_mut().for_each(|(_, pair)| pair.reverse());
    }
    refuse_ambiguous(&rows)?;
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
