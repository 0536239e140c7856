//! `[observables.NAME]`.

use super::document::dotted;
use super::section::{ANY, FRACTION, NOT_NEGATIVE, POSITIVE, Section, between, number, typed, vector};
use super::{kernel_table, kinds};
use crate::error::Result;
use crate::expr::Expr;
use crate::observables::Observable;
use crate::observables::chern::{self, Chern, Levels};
use crate::observables::conductivity::{Hall, Optical};
use crate::observables::correlation::Correlation;
use crate::observables::dos::{Broadening, Density};
use crate::observables::gaps::Criterion;
use crate::observables::pseudogaps::Pseudogaps;
use crate::observables::structure::Structure;
use crate::observables::thermal::{ChemicalPotential, Electrons};
use crate::observables::trace::{Kernel, Trace};
use crate::observables::transitions::Transitions;
use std::path::Path;

const ROOM_TEMPERATURE: f64 = 0.025;
const TABLE_ENDINGS: [&str; 5] = [".csv", ".tsv", ".txt", ".dat", ".tab"];

pub fn kind(section: &Section<'_>) -> Result<&'static str> {
    section.kind("kind", kinds::OBSERVABLE, &["basis", "mesh", "moments", "sweep", "with"])
}

/// `folder` is where the files that it names are looked for.
pub fn read(section: &Section<'_>, folder: &Path) -> Result<Observable> {
    let kt = || section.number_or("kt", ROOM_TEMPERATURE, NOT_NEGATIVE);
    let levels = || Ok::<_, crate::error::Error>(section.numbers("fermi", ANY)?.unwrap_or(vec![0.0]));
    let local = section.flag("local")?.unwrap_or(false);
    Ok(match kind(section)? {
        "dos" => Observable::Dos(density(section)?),
        "spectral" => Observable::Spectral(density(section)?),
        "gaps" => Observable::Gaps(criterion(section)?),
        "pseudogaps" => Observable::Pseudogaps(Pseudogaps {
            width: section.number_or("width", 0.05, POSITIVE)?,
            max_ratio: section.number_or("max_ratio", 0.4, FRACTION)?,
            criterion: criterion(section)?,
        }),
        "chern" => Observable::Chern(chern(section)?),
        "transitions" => Observable::Transitions(transitions(section)?),
        "trace" => Observable::Trace(Trace { kernel: trace_kernel(section, folder)?, local }),
        "correlation" => Observable::Correlation(Correlation {
            kernel: formula(section, &["E1", "E2"])?,
            local,
            jackson: section.flag("jackson")?.unwrap_or(false),
        }),
        "optical" => Observable::Optical(Optical {
            omega: section.numbers("omega", NOT_NEGATIVE)?.unwrap_or_else(|| evenly(0.0, 6.0, 120)),
            fermi: section.number_or("fermi", 0.0, ANY)?,
            kt: kt()?,
            width: section.number_or("width", 0.1, POSITIVE)?,
        }),
        "hall" => Observable::Hall(Hall {
            fermi: levels()?,
            kt: kt()?,
            damping: section.number_or("damping", 0.05, POSITIVE)?,
        }),
        "electrons" => Observable::Electrons(Electrons { fermi: levels()?, kt: kt()? }),
        "chemical_potential" => {
            Observable::ChemicalPotential(ChemicalPotential { fillings: fillings(section)?, kt: kt()? })
        }
        kind => Observable::Structure(structure(section, kind)?),
    })
}

fn evenly(from: f64, to: f64, steps: usize) -> Vec<f64> {
    (0..=steps).map(|i| typed(from + (to - from) * i as f64 / steps as f64, from.abs().max(to.abs()))).collect()
}

fn density(section: &Section<'_>) -> Result<Density> {
    let width = section.number_or("width", 0.1, POSITIVE)?;
    let broadening = match section.choice("kernel", &["gaussian", "lorentzian", "jackson"])? {
        "gaussian" => Broadening::Gaussian(width),
        "lorentzian" => Broadening::Lorentzian(width),
        _ => Broadening::Jackson,
    };
    Ok(Density { energy: section.numbers("energy", ANY)?, broadening })
}

fn criterion(section: &Section<'_>) -> Result<Criterion> {
    Ok(Criterion {
        min_gap: section.number_or("min_gap", 0.1, POSITIVE)?,
        gap_tolerance: section.number_or("gap_tolerance", 1e-3, FRACTION)?,
    })
}

/// A decimal that is a simple fraction to four places is that fraction: 0.8333 is 5/6.
pub fn simple_fraction(value: f64) -> f64 {
    let mut fractions = (1..=12).map(|denominator| (value * f64::from(denominator)).round() / f64::from(denominator));
    fractions.find(|fraction| (fraction - value).abs() < 5e-5 && *fraction > 0.0 && *fraction < 1.0).unwrap_or(value)
}

fn fillings(section: &Section<'_>) -> Result<Vec<f64>> {
    let given = section
        .numbers("fillings", FRACTION)
        .map_err(|error| error.hint("a filling is the fraction of all states, such as \"5/6\""))?;
    Ok(given.unwrap_or(vec![0.5]).into_iter().map(simple_fraction).collect())
}

fn chern(section: &Section<'_>) -> Result<Chern> {
    section.at_most_one("fillings", "fermi")?;
    let levels = section
        .numbers("fermi", ANY)?
        .map_or_else(|| fillings(section).map(Levels::Fillings), |fermi| Ok(Levels::Fermi(fermi)))?;
    let is_streda = section.choice("kernel", &["streda", "jackson"])? == "streda";
    Ok(Chern {
        levels,
        criterion: criterion(section)?,
        kernel: if is_streda { chern::Kernel::Streda } else { chern::Kernel::Jackson },
    })
}

fn transitions(section: &Section<'_>) -> Result<Transitions> {
    let parameter = dotted(section.text("parameter")?.unwrap_or("model.zeeman"));
    let parameter = if parameter.contains('.') { parameter } else { format!("model.{parameter}") };
    if !parameter.starts_with("model.") {
        return Err(section
            .error("parameter", "it must be a key of the model, such as \"model.zeeman\" or \"model.parameters.m\""));
    }
    let (from, to) = (section.number_or("from", 0.0, ANY)?, section.number_or("to", 1.0, ANY)?);
    if from >= to {
        return Err(section.error("to", format!("it must lie above `from`, which is {from}")));
    }
    let scan = evenly(from, to, section.whole_or("steps", 40, 1..=10_000)?);
    Ok(Transitions {
        chern: chern(section)?,
        parameter,
        scan,
        tolerance: section.number_or("tolerance", 1e-3, POSITIVE)?,
    })
}

fn formula(section: &Section<'_>, variables: &[&str]) -> Result<Expr> {
    let parse = |value: &toml::Value| {
        value.as_str().map_or_else(|| number(value).map(Expr::number), |text| Expr::real(text, variables))
    };
    section.required("kernel", section.read("kernel", parse)?)
}

/// A table is named by `table`, or by a `kernel` that ends like a file.
fn trace_kernel(section: &Section<'_>, folder: &Path) -> Result<Kernel> {
    section.at_most_one("kernel", "table")?;
    let is_file = |text: &&str| TABLE_ENDINGS.iter().any(|ending| text.to_lowercase().ends_with(ending));
    let (key, file) =
        match (section.text("table")?, section.get("kernel").and_then(toml::Value::as_str).filter(is_file)) {
            (Some(file), _) => ("table", file),
            (_, Some(file)) => ("kernel", file),
            _ => return formula(section, &["E"]).map(Kernel::Formula),
        };
    let beside = folder.join(file);
    kernel_table::read(if beside.exists() { &beside } else { Path::new(file) })
        .map_err(|error| error.or_at(section.path(key)))
}

fn structure(section: &Section<'_>, kind: &str) -> Result<Structure> {
    let radii =
        |default: Vec<usize>| Ok::<_, crate::error::Error>(section.wholes("l1_radius", 0..=30)?.unwrap_or(default));
    Ok(match kind {
        "tiling" => Structure::Tiling {
            radius: section.number_or("radius", 12.0, between(1e-3, 1e5))?,
            overlay: section.read("overlay", vector)?,
        },
        "diffraction" => Structure::Diffraction {
            radius: section.number_or("radius", 40.0, between(1e-3, 1e5))?,
            min_amplitude: section.number_or("min_amplitude", 0.05, between(1e-4, 1.0))?,
        },
        "zones" => {
            Structure::Zones { epsilon: section.numbers("epsilon", between(1e-6, 0.999))?.unwrap_or(vec![0.04]) }
        }
        "module" => Structure::Module { l1_radius: radii(vec![3])? },
        _ => Structure::ChannelCounts {
            l1_radius: radii((1..=15).collect())?,
            tau: section.number_or("tau", 1e-10, between(1e-16, 0.5))?,
            retained_up_to: section.whole_or("retained_up_to", 6, 0..=30)?,
        },
    })
}
