//! Fuzzes the readers. Whatever the bytes, each must give sound content or an error, and never panic.

use super::{columns, wannier};
use fastrand::Rng;
use std::path::Path;

const ROUNDS: usize = 4000;
const PIECES: [&str; 22] = [
    "0",
    "-1",
    "3",
    "1e999",
    "nan",
    "99999999999999999999",
    "2147483647",
    "-2147483648",
    "1.5D0",
    "*****",
    "\n",
    "\r",
    "\"",
    ",",
    ";",
    "\t",
    "#",
    "é",
    "\0",
    "\u{feff}",
    "x",
    "",
];

fn fixture(name: &str) -> Option<Vec<u8>> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/structures").join(name)).ok()
}

/// Replaces, drops, repeats or cuts off a few parts.
fn damaged(whole: &[u8], random: &mut Rng) -> Vec<u8> {
    let separator = if random.bool() { b'\n' } else { random.choice(*b" ,").unwrap() };
    let mut parts: Vec<Vec<u8>> = whole.split(|&byte| byte == separator).map(Vec::from).collect();
    for _ in 0..random.usize(1..4) {
        let place = random.usize(..parts.len());
        match random.u8(..6) {
            0 => parts.truncate(place + 1),
            1 => parts.insert(place, parts[place].clone()),
            2 => parts[place].clear(),
            3 => {
                parts[place].iter_mut().take(random.usize(1..9)).last().into_iter().for_each(|own| *own = random.u8(..))
            }
            _ => parts[place] = random.choice(PIECES).unwrap().into(),
        }
    }
    parts.join(&separator)
}

#[test]
fn a_damaged_table_is_read_whole_or_refused() {
    let (mut random, mut refused) = (Rng::with_seed(1), 0);
    let forms = ["sites.csv", "bonds.csv", "sites.parquet"].map(|name| fixture(name).unwrap());
    forms.iter().for_each(|form| assert_eq!(columns(form.clone(), ["x", "y"]).unwrap().names.len(), 3));
    for round in 0..ROUNDS {
        match columns(damaged(&forms[round % forms.len()], &mut random), ["x", "y"]) {
            Ok(read) => {
                assert_eq!(read.names.len(), read.values.len());
                assert!(read.values.iter().all(|own| own.len() == read.values[0].len()));
            }
            Err(_) => refused += 1,
        }
    }
    assert!((ROUNDS / 10..ROUNDS).contains(&refused), "{refused}");
}

/// The length stays, so that the damage gets past the footer. Some of these make the crate `parquet` panic.
#[test]
fn a_parquet_with_any_one_byte_changed_is_read_or_refused() {
    let (whole, mut causes) = (fixture("sites.parquet").unwrap(), Vec::new());
    for (place, byte) in (4..whole.len() - 8).flat_map(|place| [0, 1, 127, 255].map(|byte| (place, byte))) {
        let mut bytes = whole.clone();
        bytes[place] = byte;
        causes.extend(columns(bytes, ["x", "y"]).err().map(|error| error.message));
    }
    assert!(causes.iter().any(|cause| cause.contains("it is damaged")));
}

#[test]
fn a_damaged_seed_is_hermitian_or_refused_by_its_line() {
    let (mut random, mut refused) = (Rng::with_seed(2), 0);
    let files = [
        ("honeycomb", "_hr.dat"),
        ("honeycomb", ".win"),
        ("honeycomb", "_centres.xyz"),
        ("ring", "_hr.dat"),
        ("ring", "_wsvec.dat"),
        ("whole", "_tb.dat"),
    ];
    for (seed, ending) in files.into_iter().cycle().take(ROUNDS) {
        let broken = damaged(&fixture(&format!("{seed}{ending}")).unwrap(), &mut random);
        let text = |own: &str| {
            let bytes = if own == ending { Some(broken.clone()) } else { fixture(&format!("{seed}{own}")) };
            bytes.map(|bytes| (own.to_owned(), String::from_utf8_lossy(&bytes).into_owned()))
        };
        let (name, main) = text("_hr.dat").or_else(|| text("_tb.dat")).unwrap();
        match wannier::parse((&name, &main), &|own| Ok(text(own))) {
            Ok(read) => {
                let blocks = &read.elements.blocks;
                for (cell, block) in blocks {
                    assert!(block.values().all(|own| own.is_finite()));
                    assert!(*block == blocks[&cell.map(|own| -own)].adjoint());
                }
            }
            Err(error) => {
                assert!(error.message.contains("line "), "{}", error.message);
                refused += 1;
            }
        }
    }
    assert!((ROUNDS / 2..ROUNDS).contains(&refused), "{refused}");
}
