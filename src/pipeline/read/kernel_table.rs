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
    let cells = cells(line);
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
    const ERROR_CELLS: [&str; 6] = ["#N/A", "#VALUE!", "#DIV/0!", "#REF!", "#NUM!", "#NAME?"];
    for (place, _) in line.match_indices('#') {
        if !ERROR_CELLS.iter().any(|cell| line[place..].starts_with(cell)) {
            return &line[..place];
        }
    }
    line
}

/// Whether a header puts the energy second.
fn is_swapped(header: &str) -> bool {
    let is_energy = |cell: &String| ["e", "eev", "energy", "energyev"].contains(&text::folded(cell).as_str());
    matches!(&cells(header)[..], [first, second] if is_energy(second) && !is_energy(first))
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

/// Whether the line is two numbers with a space between them, so that any comma in it marks decimals.
fn has_spaced_decimals(line: &str) -> bool {
    let words: Vec<&str> = line.split_whitespace().collect();
    let has_letters = line.contains(|c: char| c.is_alphabetic() && !"eEdD".contains(c));
    words.len() == 2 && !has_letters && words.iter().all(|word| word.trim_matches(',') == *word)
}

/// The first mark that can only be a separator; a space if there is none.
fn separator(line: &str) -> char {
    match [';', '\t', '|', ','].into_iter().find(|&mark| line.trim().contains(mark)) {
        Some(',') if has_spaced_decimals(line) => ' ',
        found => found.unwrap_or(' '),
    }
}

/// The cells that are not empty.
fn cells(line: &str) -> Vec<String> {
    // Each line has its own separator, and a CSV reader per line is too slow to build where nothing is quoted.
    let mut record = csv::StringRecord::new();
    if line.contains('"') {
        let mut builder = csv::ReaderBuilder::new();
        let mut reader =
            builder.has_headers(false).delimiter(separator(line) as u8).from_reader(line.trim().as_bytes());
        // A line that cannot be read has no cells, which the caller reports.
        drop(reader.read_record(&mut record));
    } else {
        record.extend(line.split(separator(line)));
    }
    let bare = record.iter().map(|cell| cell.trim().trim_matches(['"', '\'']));
    bare.filter(|cell| !cell.is_empty()).map(String::from).collect()
}

pub fn parse(text: &str) -> Result<Kernel> {
    let lines: Vec<_> =
        text.lines().map(uncommented).enumerate().filter(|(_, line)| line.contains(char::is_alphanumeric)).collect();
    let (titles, lines) = lines.split_at(lines.iter().position(|(_, line)| is_data(line)).unwrap_or(lines.len()));
    let mut rows: Vec<(usize, [String; 2])> = Vec::new();
    for &(index, line) in lines {
        let pair = cells(line).try_into().map_err(|found: Vec<String>| {
            Error::input(format!("line {} has {} fields, where an energy and a value belong: {}", index + 1, found.len(), excerpt(line)))
                .hint("keep two columns, start any other line with #, and with decimal commas separate the columns by ; or a tab")
        })?;
        rows.push((index + 1, pair));
    }
    if titles.last().is_some_and(|(_, header)| is_swapped(header)) {
        rows.iter_mut().for_each(|(_, pair)| pair.reverse());
    }
    refuse_ambiguous(&rows)?;
    let mut points = Vec::new();
    for (line, [energy, value]) in &rows {
        points.push((number(energy, *line)?, number(value, *line)?, *line));
    }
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

/// With a decimal comma or point, and an exponent after E or Fortran's D.
fn number(cell: &str, line: usize) -> Result<f64> {
    match cell.replace(',', ".").replace(['d', 'D'], "e").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(value),
        _ => Err(Error::input(format!("line {line} has `{}`, which is not a finite number", excerpt(cell)))),
    }
}

fn excerpt(text: &str) -> String {
    text.trim().chars().take(60).collect()
}
