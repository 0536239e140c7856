//! A stage whose output changes must get a new version, or caches would go on serving the old one.
//!
//! If the test here fails, raise the `VERSION` of the first stage that it names, and run it again with `BLESS=1`.
//! That also records the fingerprints of a new case.

use crate::support::*;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;
use std::path::Path;

/// Upstream first.
pub const STAGES: [&str; 35] = [
    "geometry",
    "sites",
    "mean_field",
    "hamiltonian",
    "structure_factors",
    "transform",
    "basis_modes",
    "basis_blocks",
    "basis",
    "terms",
    "classes",
    "outlines",
    "mesh",
    "mesh_images",
    "bounds",
    "moments",
    "correlation_moments",
    "split_moments",
    "sample_moments",
    "sample_correlations",
    "missed_variance",
    "levels",
    "level_pairs",
    "eigenstates",
    "band_edges",
    "band_chern",
    "numerics",
    "moment_sums",
    "correlation_sums",
    "average",
    "correlation_average",
    "marker",
    "sectors",
    "observable",
    "picture",
];

/// The bounds are given, since the estimate depends on which eigenvectors a processor finds for the channels.
pub const SYSTEM: &str = r#"
geometry = { tiling = "ammann-beenker" }
model = { kind = "sp", zeeman = 0.8 }
basis = { kind = "cells", depth = 1 }
mesh = { kind = "pbz", divisions = 2 }
moments = { order = 32, correlation_order = 8, bounds = [-16, 16] }
observables.trace = { kind = "trace", kernel = "exp(E/2)" }
observables.optical = { kind = "optical", omega = [1, 2], width = 2, kt = 1 }
"#;

/// Each is set in `SYSTEM`.
pub const SYSTEMS: [(&str, &str); 21] = [
    ("penrose", r#"geometry={ tiling = "penrose", phason = [0.1, 0.2, -0.3, 0, 0] }"#),
    ("fibonacci", "geometry.tiling=fibonacci"),
    ("square", r#"geometry={ tiling = "square", hop_distance = 1.5 }"#),
    (
        "custom",
        r#"geometry={ tiling = "custom", parallel = [[1, "sqrt(2)"]], internal = [["-sqrt(2)", 1]], window = [0, 2.6], hop_distance = 1.5 }"#,
    ),
    ("tilted", "model.zeeman_direction=[1, 2, 2]"),
    ("vertex", r#"model={ kind = "vertex", onsite = 0.3, hopping = -0.7 }"#),
    (
        "blocks",
        r#"model={ kind = "blocks", parameters.m = 0.4, onsite = [["m", 0.1], [0.1, -1]], hops = [{ length = 1, matrix = [["m/r", "0.3i*dx"], ["0.3i*dx", "cos(2*phi)"]] }] }"#,
    ),
    ("channels", r#"basis={ kind = "channels", l1_radius = 1 }"#),
    ("mixed channels", r#"basis={ kind = "channels", r_parallel = 4, r_internal = 6, tau = 1e-4 }"#),
    ("kp", r#"basis={ kind = "kp", rings = 2 }"#),
    ("patch", r#"basis={ kind = "patch", sites = 100, vectors = 2 }"#),
    ("torus", r#"mesh={ kind = "torus", divisions = 3 }"#),
    ("unreduced", "mesh.symmetry=false"),
    ("polygon", r#"mesh={ kind = "polygon", sides = 6, radius = 4, divisions = 2 }"#),
    ("path", r#"mesh={ kind = "path", divisions = 3 }"#),
    ("grid", r#"mesh={ kind = "grid", divisions = 3 }"#),
    ("points", r#"mesh={ kind = "points", k = [[0.7, 0.2], [9, 1]] }"#),
    ("chain", "geometry.tiling=chain"),
    (
        "terms",
        r#"model={ kind = "vertex", onsite = "x_internal^2 + has(1, 1, 0, 0)", hopping = "4/(coordination + coordination2)" }"#,
    ),
    (
        "positions",
        r#"model={ kind = "blocks", positions = [[0, 0], [0.1, 0.2]], onsite = [[1, 1], [1, 0]], hops = [{ length = 1, matrix = [[1, 0], [0, -1]] }] }"#,
    ),
    ("channels in blocks", r#"basis={ kind = "channels", r_parallel = 15, r_internal = 8, tau = 1e-4 }"#),
];

/// Its numerics are left out, so the stages before `numerics` follow from that one.
const CHOSEN: &str = r#"
geometry = { tiling = "ammann-beenker" }
model = { kind = "vertex", onsite = 0.1 }
observables.dos = { kind = "dos", width = 0.3 }
observables.optical = { kind = "optical", omega = [1, 2], width = 1, kt = 0.4 }
"#;

/// Each way to split a result, and each basis of terms but the channels', whose modes differ between processors.
const SPLIT: &str = r#"
geometry = { tiling = "penrose" }
model = { kind = "vertex", onsite = "coordination/4" }
basis = { kind = "cells", depth = 1 }
mesh = { kind = "torus", divisions = 2 }
moments = { order = 16, bounds = [-8, 8] }
observables.cells = { kind = "trace", kernel = "exp(E/2)", by = "cell" }
observables.curves = { kind = "dos", width = 2, by = "coordination" }
observables.layers = { kind = "electrons", kt = 1, by = "layer", basis = { kind = "patch", sites = 100, vectors = 2 } }
observables.orbitals = { kind = "trace", kernel = "E", by = "orbital", basis = { kind = "kp", rings = 2 } }
"#;
const MODULATED: &str = r#"
geometry = { tiling = "chain", modulations = [["2*pi/golden"]] }
model = { kind = "vertex", onsite = "cos(phase1)" }
basis = { kind = "cells", depth = 4 }
mesh = { kind = "torus", divisions = 4 }
moments = { order = 16, bounds = [-4, 4] }
observables.cells = { kind = "trace", kernel = "exp(E/2)", by = "cell" }
"#;

/// Every stage and every picture that has a form of its own in three dimensions.
const SOLID: &str = r#"
geometry = { tiling = "icosahedral" }
model = { kind = "vertex", onsite = "0.1*coordination" }
basis = { kind = "cells", depth = 0 }
mesh = { kind = "torus", divisions = 2 }
moments = { order = 16, correlation_order = 8, bounds = [-9, 9] }
accuracy = { check = false }
observables.cells = { kind = "trace", kernel = "exp(E/2)", by = "cell" }
observables.hall = { kind = "hall", kt = 2, damping = 2, mesh = { kind = "pbz", epsilon = 0.3, divisions = 1 } }
observables.bands = { kind = "spectral", width = 2, mesh = { kind = "path", divisions = 8 } }
observables.cut = { kind = "spectral", energy = 1, width = 2, mesh = { kind = "grid", divisions = 4, normal = [1, 1, 1] }, with = ["zones"] }
observables.zones = { kind = "zones", epsilon = 0.3 }
observables.diffraction = { kind = "diffraction", radius = 12, min_amplitude = 0.3 }
observables.tiling = { kind = "tiling", radius = 3 }
observables.module = { kind = "module", l1_radius = 1 }
"#;

/// Each mesh and each split of moiré layers. The bounds are given, so that no estimate enters.
const MOIRE: &str = r#"
geometry = { tiling = "twisted-graphene", twist = 9 }
basis = { kind = "channels", shells = 1 }
mesh = { kind = "torus", divisions = 4 }
moments = { order = 32, correlation_order = 8, bounds = [-16, 16] }
observables.dos = { kind = "dos", width = 2, by = "sheet" }
observables.optical = { kind = "optical", omega = [1, 2], width = 2, kt = 1, by = "sheet" }
observables.bands = { kind = "spectral", width = 2, mesh = { kind = "path", divisions = 8, centre = "K", scale = "moire" } }
observables.map = { kind = "spectral", energy = 1, width = 2, decades = 3, mesh = { kind = "grid", divisions = 4, centre = "K'" } }
"#;
const SHEETS: &str = r#"geometry={ tiling = "moire", sheets = [
    { lattice = [[2, 0], [0, 3]], hops = [{ cell = [1, 0], value = "exp(i)" }] },
    { lattice = [[2.1, 0], [0.4, 2.5]], sites = [[0, 0], [1, 1]], height = 3, twist = 20, onsite = [1, -1] }] }"#;
const OWN_SHEETS: &str = r#"
model = { kind = "distance", hopping = "exp(-(r/2)^2)", onsite = "height/9" }
basis = { kind = "channels", shells = 1 }
mesh = { kind = "torus", divisions = 3 }
moments = { order = 32, correlation_order = 8, bounds = [-16, 16] }
observables.trace = { kind = "trace", kernel = "exp(E/2)" }
observables.hall = { kind = "hall", kt = 2, damping = 2, by = "sheet" }
"#;

/// A crystal on each of its routes. Its bands never touch, so its eigenvectors are the same on every processor.
const CRYSTAL: &str = r#"
geometry = { tiling = "square" }
model = { kind = "blocks", onsite = [[1, 0], [0, -0.5]], hops = [{ hop = [1, 0], matrix = [[0.5, "0.5i"], ["0.5i", -0.5]] }, { hop = [0, 1], matrix = [[0.5, 0.5], [-0.5, -0.5]] }] }
observables.chern = { kind = "chern" }
observables.dos = { kind = "dos", width = 1, by = "orbital", mesh = { kind = "torus", divisions = 3 } }
observables.hall = { kind = "hall", kt = 1, damping = 1, mesh = { kind = "torus", divisions = 3 } }
observables.bands = { kind = "spectral", lines = true, mesh = { kind = "path", divisions = 8 } }
"#;

/// Each draw and each kind of start vector of an approximant.
const SAMPLED: &str = r#"
geometry = { tiling = "penrose" }
model = { kind = "vertex", flux = 0.1, disorder = 1, onsite = "normal(1)/9", hopping = "1 + uniform(1)", seed = 2 }
basis = { kind = "approximant", sites = 200, vectors = 128 }
moments = { order = 32, correlation_order = 8, precision = "double" }
observables.classes = { kind = "trace", kernel = "exp(E/2)", by = "coordination" }
observables.typical = { kind = "dos", width = 2, typical = true }
observables.hall = { kind = "hall", kt = 2, damping = 2 }
"#;

/// A sample on both of its routes. The disorder leaves no level degenerate, so its states are the same everywhere.
const FINITE: &str = r#"
geometry = { tiling = "ammann-beenker" }
sample = { radius = 4, centre = [0.3, 0.1] }
model = { kind = "blocks", disorder = 1, flux = 0.02, onsite = [[1.2, 0], [0, -1.2]], hops = [{ length = 1, matrix = [[0.5, "0.5i*exp(-i*phi)"], ["0.5i*exp(i*phi)", -0.5]] }] }
observables.states = { kind = "states", near = 0, count = 4 }
observables.bott = { kind = "bott", fermi = [0.01, 9], sample = { shape = "periodic", sites = 41 } }
observables.marker = { kind = "marker", fermi = 0.01 }
observables.local = { kind = "dos", width = 1, energy = 0, by = "site" }
observables.hall = { kind = "hall", kt = 1, damping = 1 }
observables.noisy = { kind = "dos", width = 2, basis = { kind = "sites", diagonalise = false, vectors = 32 }, moments = { order = 32, precision = "double", bounds = [-7, 7] } }
"#;

const LISTED: &str = r#"
geometry = { tiling = "file", file = "sites.csv", bonds = "bonds.csv" }
model = { kind = "blocks", onsite = "level", hops = [{ matrix = "exp(i*angle)/r", directed = true }] }
observables.states = { kind = "states" }
observables.tiling = { kind = "tiling" }
"#;

const WANNIER: &str = r#"
geometry = { tiling = "wannier90", file = "honeycomb_hr.dat" }
mesh = { kind = "torus", divisions = 4 }
moments = { order = 16, correlation_order = 8, bounds = [-4, 4] }
observables.optical = { kind = "optical", omega = [1, 2], width = 2, kt = 1 }
observables.trace = { kind = "trace", kernel = "exp(E/2)" }
"#;

/// An operator and a single element of the tensor on each route, over a plane of two parameters.
const WEIGHTED: &str = r#"
geometry = { tiling = "ammann-beenker" }
model = { kind = "blocks", units.energy = "t", operators.o = [[1, "i"], ["-i", 0]], parameters = { a = 1, b = 0 }, onsite = [["a", "b"], ["b", -0.5]], hops = [{ hop = [1, 0, 0, 0], matrix = [[0.5, "0.5i"], ["0.5i", -0.5]] }, { hop = [0, 0, 1, 0], matrix = [[0.5, 0.5], [-0.5, -0.5]] }] }
basis = { kind = "cells", depth = 1 }
mesh = { kind = "torus", divisions = 2 }
moments = { order = 16, correlation_order = 8, precision = "double", bounds = [-6, 6] }
observables.plane = { kind = "trace", kernel = "E^2", operator = "o", sweep = { "model.parameters.a" = [1, 2, 3], "model.parameters.b" = [0, 0.1, 0.3] } }
observables.hall = { kind = "hall", kt = 2, damping = 2, operator = "o" }
observables.element = { kind = "optical", omega = [1, 2], width = 2, kt = 1, component = "xy" }
observables.sampled = { kind = "trace", kernel = "E^2", operator = "o", by = "coordination", basis = { kind = "approximant", sites = 200, vectors = 128 } }
observables.finite = { kind = "trace", kernel = "E^2", operator = "o", sample.radius = 2 }
"#;

/// A mean field over the window, over the phases and on a sample. A tight tolerance keeps it in double precision.
const INTERACTING: &str = r#"
geometry = { tiling = "fibonacci" }
model = { kind = "vertex", hopping = [-1, -0.6] }
interaction = { u = -3, order = "pairing", filling = 0.4, kt = 0.2 }
basis = { kind = "cells", depth = 8 }
mesh = { kind = "torus", divisions = 12 }
moments = { order = 16, correlation_order = 8, bounds = [-4, 4] }
accuracy = { tolerance = 0.002 }
observables.cells = { kind = "order", by = "cell" }
observables.sites = { kind = "order", by = "site", sample.radius = 9 }
observables.critical = { kind = "transitions", from = 0.2, steps = 1, tolerance = 0.05 }
observables.optical = { kind = "optical", omega = [1, 2], width = 2, kt = 1 }
"#;
const MAGNETIC: &str = r#"
geometry = { tiling = "chain", modulations = [["2*pi/golden"]] }
model = { kind = "vertex", onsite = "0.3*cos(phase1)" }
interaction = { u = 4, order = "magnetic", fermi = 0.1, kt = 0.2 }
moments = { order = 16, precision = "double", bounds = [-4, 4] }
accuracy = { tolerance = 0.002 }
observables.means = { kind = "order" }
observables.spin = { kind = "trace", kernel = "exp(E/2)", operator = "sz", by = "cell", basis = { kind = "cells", depth = 4 }, mesh = { kind = "torus", divisions = 4 } }
"#;

/// Each case's name, pipeline and setting.
fn cases() -> Vec<(&'static str, &'static str, &'static str)> {
    let gallery = include_str!("../fixtures/gallery.toml");
    let mut cases = vec![("every stage", include_str!("../fixtures/pipeline.toml"), "sweep={}")];
    cases.extend(["gallery", "long sweep", "two keys"].into_iter().zip(GALLERY_SWEEPS).map(|(a, b)| (a, gallery, b)));
    cases.extend(SYSTEMS.map(|(name, setting)| (name, SYSTEM, setting)));
    cases.extend([("split", SPLIT, "sweep={}"), ("modulated", MODULATED, "sweep={}")]);
    cases.extend([("icosahedral", SOLID, "sweep={}"), ("cubic", SOLID, "geometry.tiling=cubic")]);
    cases.extend([("twisted graphene", MOIRE, "sweep={}"), ("own sheets", OWN_SHEETS, SHEETS)]);
    cases.extend([("crystal", CRYSTAL, "sweep={}"), ("chosen", CHOSEN, "moments.precision=double")]);
    cases.extend([("single", SYSTEM, "moments.precision=single"), ("single, chosen", CHOSEN, "sweep={}")]);
    cases.push(("approximant", SAMPLED, "sweep={}"));
    cases.extend([("finite", FINITE, "sweep={}"), ("listed", LISTED, "sweep={}"), ("wannier90", WANNIER, "sweep={}")]);
    cases.push(("tiles", SYSTEM, "geometry.sites=tiles"));
    cases.push(("operator", WEIGHTED, "sweep={}"));
    cases.extend([("pairing", INTERACTING, "sweep={}"), ("magnetic", MAGNETIC, "sweep={}")]);
    cases
}

/// Sums that change with any value of a table or with their order, each under the name of what it covers.
type Print = BTreeMap<String, f64>;

#[derive(Default, Serialize, Deserialize)]
struct Stage {
    version: u64,
    /// These go by case, and for a result by its name too.
    prints: BTreeMap<String, Print>,
}

fn weighted(numbers: &[f64]) -> f64 {
    numbers.iter().enumerate().map(|(i, x)| x * (1.5 + (i as f64).sin())).sum()
}

/// Takes the numbers out of a text, and returns a hash of the rest.
fn words(text: &str, numbers: &mut Vec<f64>) -> f64 {
    let mut hasher = blake3::Hasher::new();
    for word in text.split(|c: char| c.is_whitespace() || "\",():=".contains(c)).filter(|word| !word.is_empty()) {
        match word.replace('−', "-").parse::<f64>() {
            Ok(number) if number.is_finite() => numbers.push(number),
            _ => _ = hasher.update(word.as_bytes()).update(b" "),
        }
    }
    let [low, high, ..] = *hasher.finalize().as_bytes();
    u16::from_le_bytes([low, high]).into()
}

fn add_text(print: &mut Print, name: &str, text: &str) {
    let mut numbers = Vec::new();
    *print.entry(format!("{name} words")).or_default() += words(text, &mut numbers);
    if !numbers.is_empty() {
        *print.entry(name.into()).or_default() += weighted(&numbers);
    }
}

fn flatten(value: &Value, numbers: &mut Vec<f64>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| flatten(item, numbers)),
        Value::Bool(flag) => numbers.push(f64::from(*flag)),
        // A null must not pass for a zero.
        other => numbers.push(other.as_f64().unwrap_or(0.37)),
    }
}

fn brightness(png: &[u8]) -> f64 {
    let levels: Vec<f64> = pixels(png).into_iter().map(f64::from).collect();
    weighted(&levels) / levels.len() as f64
}

/// The marks, the text and the colour maps of the SVG, and the pixels of the PNG.
fn add_picture(print: &mut Print, path: &Path) {
    let (mut marks, mut labels) = (String::new(), String::new());
    for element in std::fs::read_to_string(path.with_extension("svg")).unwrap().split('<') {
        let (mut tag, text) = element.split_once('>').unwrap_or_default();
        if let Some((before, image)) = tag.split_once("base64,") {
            let image = BASE64_STANDARD.decode(image.split('"').next().unwrap()).unwrap();
            *print.entry("maps".into()).or_default() += brightness(&image);
            tag = before;
        }
        marks += &format!("{tag} ");
        labels += &format!("{text} ");
    }
    add_text(print, "marks", &marks);
    add_text(print, "labels", &labels);
    print.insert("pixels".into(), brightness(&std::fs::read(path.with_extension("png")).unwrap()));
}

/// Sums the weights of a point's levels. Processors share a weight out differently among levels of one energy.
fn by_energy(point: usize, row: &Row) -> f64 {
    let (mut energies, mut weights) = (Vec::new(), Vec::new());
    flatten(&row["energy"], &mut energies);
    flatten(&row["weight"], &mut weights);
    let factor = |i: usize| 1.5 + (9.0 * energies[i % energies.len()] + (point + i / energies.len()) as f64).sin();
    weights.iter().enumerate().map(|(i, weight)| weight * factor(i)).sum()
}

fn add_table(print: &mut Print, path: &Path) {
    let (table, meta) = (rows(path), footer(path));
    *print.entry("rows".into()).or_default() += table.len() as f64;
    // `set`, `uses` and `pieces` are hashes of other stages' last bits.
    for (key, text) in
        meta.iter().filter(|(key, _)| !key.starts_with("qcpipe.") && !["uses", "pieces"].contains(&key.as_str()))
    {
        add_text(print, &format!("meta {key}"), text);
    }
    // Processors choose other channels to write the same modes in. The blocks show what those span.
    let is_in = |stage: &str| path.iter().any(|part| part == stage);
    let columns = table.first().into_iter().flat_map(Row::keys).filter(|_| !is_in("basis_modes"));
    for column in columns.filter(|column| !["set", "svg", "png"].contains(&column.as_str())) {
        if let Some(texts) = table.iter().map(|row| row[column].as_str()).collect::<Option<Vec<_>>>() {
            add_text(print, column, &texts.join(" "));
            continue;
        }
        let mut numbers = Vec::new();
        table.iter().for_each(|row| flatten(&row[column], &mut numbers));
        // Channels are eigenvectors, so only what survives their rotation is the same on every processor.
        let is_rotated =
            column == "values" && (is_in("basis_blocks") || meta.get("dense").is_some_and(|own| own == "1"));
        let sum = match column.as_str() {
            "weight" if is_in("levels") => table.iter().enumerate().map(|(point, row)| by_energy(point, row)).sum(),
            _ if is_rotated => numbers.iter().map(|x| x * x).sum(),
            _ => weighted(&numbers),
        };
        *print.entry(column.clone()).or_default() += sum;
    }
}

/// Every stage's fingerprints, and the record of each entry behind them.
fn measure() -> (BTreeMap<String, Stage>, Vec<Value>) {
    let (mut stages, mut records) = (BTreeMap::<String, Stage>::new(), Vec::new());
    for (case, pipeline, setting) in cases() {
        let folder = Folder::with(pipeline).and_structures();
        folder.make(&[setting]);
        let stages_of_case = STAGES.iter().skip_while(|&&stage| pipeline == CHOSEN && stage != "numerics");
        for path in stages_of_case.flat_map(|stage| folder.files(&format!("cache/{stage}"))) {
            let record: Value = serde_json::from_str(&footer(&path)["qcpipe.record"]).unwrap();
            let (stage, result) = (record["stage"].as_str().unwrap(), record["notes"]["name"].as_str());
            let is_picture = stage == "picture";
            if pipeline == SYSTEM && (is_picture || stage == "sectors") {
                continue;
            }
            let stage = stages.entry(stage.into()).or_default();
            stage.version = record["version"].as_u64().unwrap();
            let name = result.map_or_else(|| case.into(), |result| format!("{case}: {result}"));
            let print = stage.prints.entry(name).or_default();
            add_table(print, &path);
            if is_picture {
                add_picture(print, &folder.path(&format!("out/{}", result.unwrap())));
            }
            records.push(record);
        }
    }
    (stages, records)
}

/// Processors differ in the last bits of single precision, which can move a mark by the smallest step of the drawing.
fn tolerance(stage: &str, case: &str, part: &str, known: f64) -> f64 {
    let of_pairs = part.ends_with("uncertainty")
        || ["re", "im", "chern", "chern_below", "chern_above", "sigma", "sigma_imag", "sigma_xy"].contains(&part);
    match (stage, part) {
        _ if part.ends_with(" words") => 0.0,
        ("picture", "marks") => 10.0,
        ("picture", _) => 1e-5 * known.abs().max(100.0),
        ("correlation_moments" | "correlation_sums" | "correlation_average" | "observable", _) if of_pairs => {
            1e-5 * known.abs().max(1.0)
        }
        // An iteration magnifies the last bits of double precision.
        ("mean_field", _) => 1e-6 * known.abs().max(1.0),
        ("level_pairs", "strength") => 1e-5 * known.abs().max(1.0),
        _ if case.starts_with("single") => 1e-5 * known.abs().max(1.0),
        _ => 1e-9 * known.abs().max(1.0),
    }
}

fn difference(stage: &str, case: &str, known: &Print, fresh: &Print) -> Option<String> {
    let differs = |part: &&String| match (known.get(*part), fresh.get(*part)) {
        (Some(known), Some(fresh)) => fresh.is_nan() || (known - fresh).abs() > tolerance(stage, case, part, *known),
        _ => true,
    };
    let part = known.keys().chain(fresh.keys()).find(differs)?;
    Some(format!("{part} {:?} → {:?}", known.get(part), fresh.get(part)))
}

/// A line for each fingerprint, so that a diff shows which have changed.
fn bless(path: &Path, stages: &BTreeMap<String, Stage>) {
    let line = |(name, print): (&String, &Print)| {
        let short = |sum: &f64| format!("{sum:.11e}").parse::<f64>().unwrap();
        let print: BTreeMap<_, _> = print.iter().map(|(part, sum)| (part, short(sum))).collect();
        format!("    {name:?}: {}", serde_json::json!(print))
    };
    let block = |(name, stage): (&String, &Stage)| {
        let lines: Vec<String> = stage.prints.iter().map(line).collect();
        format!("  {name:?}: {{\"version\": {}, \"prints\": {{\n{}\n  }}}}", stage.version, lines.join(",\n"))
    };
    std::fs::write(path, format!("{{\n{}\n}}\n", stages.iter().map(block).collect::<Vec<_>>().join(",\n"))).unwrap();
}

/// Each view belongs to some kind of observable, or the compiler calls it unused, so this covers the views too.
fn assert_every_kind_is_there(records: &[Value]) {
    for kind in crate::schema::kinds().iter().filter(|kind| !kind.name.is_empty()) {
        let (stage, part, key) = match kind.section {
            "geometry" if kind.name == "file" => ("sites", "notes", "geometry.tiling"),
            "geometry" => ("geometry", "notes", "geometry.tiling"),
            "model" => ("moments", "notes", "model.kind"),
            "basis" if kind.name == "sites" => ("sample_moments", "notes", "basis.kind"),
            "basis" => ("basis", "parameters", "basis.kind"),
            "mesh" => ("mesh", "parameters", "mesh.kind"),
            _ => ("observable", "parameters", "observable.kind"),
        };
        let is_drawn = |record: &Value| {
            stage != "observable"
                || records
                    .iter()
                    .any(|other| other["stage"] == "picture" && other["notes"]["name"] == record["notes"]["name"])
        };
        let is_of_kind =
            |record: &Value| record[part][key].as_str().is_some_and(|own| own.trim_matches('"') == kind.name);
        let is_there = records.iter().any(|record| record["stage"] == stage && is_of_kind(record) && is_drawn(record));
        assert!(is_there, "no case has a fingerprint of the {} `{}`", kind.section, kind.name);
    }
}

#[test]
fn no_stage_changes_its_output_and_keeps_its_version() {
    let (path, is_blessed) = (in_tests("fixtures/golden.json"), std::env::var_os("BLESS").is_some());
    let known: BTreeMap<String, Stage> = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
    let (fresh, records) = measure();
    assert_every_kind_is_there(&records);
    let (mut faults, unknown) = (Vec::new(), Stage::default());
    for stage in STAGES {
        let (known, fresh) = (known.get(stage).unwrap_or(&unknown), &fresh[stage]);
        if known.version != fresh.version {
            // Its new content changes the keys of what follows.
            assert!(is_blessed, "{stage} has a new version: run this again with BLESS=1");
            break;
        }
        let lost = known.prints.keys().filter(|case| !is_blessed && !fresh.prints.contains_key(*case));
        faults.extend(lost.map(|case| format!("{stage} of `{case}`: it is no longer made")));
        for (case, print) in &fresh.prints {
            let fault = match known.prints.get(case) {
                Some(known) => difference(stage, case, known, print),
                None => (!is_blessed).then(|| "it has no fingerprint yet".into()),
            };
            faults.extend(fault.map(|fault| format!("{stage} of `{case}`: {fault}")));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    if is_blessed {
        bless(&path, &fresh);
    }
}
