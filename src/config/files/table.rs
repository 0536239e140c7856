//! Reads named columns of numbers from text, in the many forms in which people and programs save them.

use qcpipe_base::{Error, Result};
use qcpipe_geometry::graph::Columns;

/// These names have a meaning of their own, in any letter case.
const FIXED: [&str; 5] = ["x", "y", "z", "from", "to"];
const MAX_COLUMNS: usize = 256;
/// The header must be among this many lines.
const MOST_TITLES: usize = 200;

/// Returns a column's name without its unit, as in `X (Å)`.
fn plain(name: &str) -> String {
    let name = name.split(['(', '[']).next().unwrap_or_default().trim();
    FIXED.into_iter().find(|own| own.eq_ignore_ascii_case(name)).unwrap_or(name).into()
}

/// Does that to each name. Beside a small x, a capital Z is an atomic number and stays as it is.
pub fn make_plain(names: &mut [String]) {
    let has_small_x = names.iter().any(|name| name.starts_with('x') && plain(name) == "x");
    names.iter_mut().filter(|name| !(has_small_x && *name == "Z")).for_each(|name| *name = plain(name));
}

/// Splits a line at a separator outside of quotes. A space stands for any run of blanks.
fn cells(line: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    let parts = line.split(move |own: char| {
        is_quoted ^= own == '"';
        !is_quoted && if separator == ' ' { own.is_whitespace() } else { own == separator }
    });
    parts
        .filter(move |cell| separator != ' ' || !cell.is_empty())
        .map(|cell| cell.trim().trim_matches(['"', '\'']).trim())
}

fn separator(line: &str) -> char {
    [';', '\t', '|', ','].into_iter().find(|&mark| cells(line.trim_matches(' '), mark).count() > 1).unwrap_or(' ')
}

/// Parses a number with a decimal point or comma, and an exponent after E or Fortran's D. Anything else is NaN.
fn number(cell: &str) -> f64 {
    let spelled = || match cell.to_lowercase().as_str() {
        "true" => Ok(1.0),
        "false" => Ok(0.0),
        other => other.replace(',', ".").replace('d', "e").parse(),
    };
    cell.parse().or_else(|_| spelled()).ok().filter(|own: &f64| own.is_finite()).map_or(f64::NAN, |own| own + 0.0)
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with(['#', '%']) && !line.trim_start().starts_with("#N/A")
}

/// NumPy writes its header as a comment, and a unit may stand apart from its name.
fn header(line: &str) -> (Vec<&str>, char) {
    let line = if is_comment(line) { line.trim_start().trim_start_matches(['#', '%', ' ']) } else { uncommented(line) };
    let separator = separator(line);
    (cells(line, separator).filter(|cell| separator != ' ' || !cell.starts_with(['(', '['])).collect(), separator)
}

fn uncommented(line: &str) -> &str {
    line.split_once(" #")
        .filter(|(before, after)| before.matches('"').count() % 2 == 0 && !after.starts_with("N/A"))
        .map_or(line, |own| own.0)
}

/// `unnamed` are the names of one or two columns without a header. The first of them is what a header is known by.
pub fn parse(text: &str, unnamed: [&str; 2]) -> Result<Columns> {
    let lines = || (1..).zip(text.lines()).filter(|(_, line): &(u32, &str)| line.contains(char::is_alphanumeric));
    let is_data = |line: &str| {
        !is_comment(line)
            && cells(uncommented(line), separator(line)).all(|cell| cell.is_empty() || !number(cell).is_nan())
    };
    let titles: Vec<_> = lines().take(MOST_TITLES).take_while(|(_, line)| !is_data(line)).collect();
    let names_it = |(_, line): &&(u32, &str)| header(line).0.iter().any(|name| plain(name) == unnamed[0]);
    // A comment counts as the header only if no other line does.
    let found = titles.iter().filter(|own| !is_comment(own.1)).find(names_it).or_else(|| titles.iter().rfind(names_it));
    let (start, names, of_header) = match found.or(titles.iter().rfind(|own| !is_comment(own.1))) {
        Some(&(start, line)) => (start, header(line).0, Some(header(line).1)),
        None => (0, Vec::new(), None),
    };
    let rows = || {
        lines()
            .filter(|(line, own)| *line > start && !is_comment(own) && !own.starts_with("sep="))
            .map(|(line, own)| (line, uncommented(own)))
    };
    let first = rows().next().map_or("", |row| row.1);
    // With one column, a comma marks decimals. NumPy's header need not have the separator of its rows.
    let separator = match of_header {
        Some(_) if names.len() == 1 => ';',
        Some(own) if own == ' ' && cells(first, ' ').count() >= names.len() && !first.contains(", ") => ' ',
        Some(own) if own != ' ' && first.contains(own) => own,
        Some(_) | None => separator(first),
    };
    let width = cells(first, separator).count();
    let mut names: Vec<String> = names.into_iter().map(String::from).collect();
    if of_header.is_none() {
        let counts = |start: u32| {
            rows().zip(start..).all(|((_, own), row)| cells(own, separator).next().map(number) == Some(row.into()))
        };
        let is_ambiguous = width == 2 && unnamed[0] == "x" && (counts(0) || counts(1));
        if width > unnamed.len() || is_ambiguous {
            return Err(Error::input(format!("the {width} columns have no names"))
                .hint(format!("write a header on the first line, such as {}", unnamed.join(","))));
        }
        if ["0", "0,1"].contains(&first.trim()) {
            return Err(Error::input(format!(
                "the first line, {first}, may be a row or the header that pandas gives an array"
            ))
            .hint(format!("write the header {} above it or in its place", unnamed[..width].join(","))));
        }
        names = unnamed[..width].iter().map(|&own| own.into()).collect();
    }
    // R leaves the column of its row names out of the header.
    if width == names.len() + 1 && first.starts_with("\"1\"") {
        names.insert(0, String::new());
    }
    if names.len() > MAX_COLUMNS {
        return Err(Error::input(format!("there are more than the limit of {MAX_COLUMNS} columns"))
            .hint("put each site on a line of its own"));
    }
    let named = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let mut columns = Columns { values: vec![Vec::new(); names.len()], names, lines: Vec::new() };
    for (line, row) in rows() {
        let (mut cells, mut count) = (cells(row, separator), 0);
        for column in &mut columns.values {
            column.push(cells.next().inspect(|_| count += 1).map_or(f64::NAN, number));
        }
        let further = cells.filter(|cell| !cell.is_empty()).count();
        if count < named || further > 0 {
            let excerpt: String = row.trim().chars().take(60).collect();
            return Err(Error::input(format!("line {line} has {} fields, and the header names {named}: {excerpt}", count + further))
                .hint("name every column in a header, such as x,y,z, start any other line with #, and with decimal commas separate the columns by ; or a tab"));
        }
        columns.lines.push(line);
    }
    refuse_empty_row(text, &columns.lines, separator)?;
    Ok(columns)
}

/// A row of empty cells among the others would shift the numbers of all that follow, if it were skipped.
fn refuse_empty_row(text: &str, of_rows: &[u32], separator: char) -> Result<()> {
    let (&[first, .., last], ',' | ';') = (of_rows, separator) else { return Ok(()) };
    let is_empty = |line: &str| line.contains(separator) && cells(line, separator).all(str::is_empty);
    match (1..last).zip(text.lines()).skip(first as usize).find(|(_, line)| is_empty(line)) {
        Some((line, _)) => {
            Err(Error::input(format!("line {line} has only empty cells")).hint("fill it in, or remove it"))
        }
        None => Ok(()),
    }
}
