//! `[basis]`, `[mesh]` and `[moments]`.

use super::kinds;
use super::section::{Allowed, FRACTION, Section, array, between, list, vector};
use crate::basis::BasisSpec;
use crate::error::{Error, Result};
use crate::geometry::module::Cutoff;
use crate::kpm::resolution::{MAX_CORRELATION_ORDER, MAX_ORDER};
use crate::mesh::MeshSpec;
use crate::stages::bounds::Choice;
use serde::Serialize;

pub const EPSILON: Allowed = between(1e-6, 0.999);
pub const TAU: Allowed = between(1e-16, 0.5);
pub const DEFAULT_TAU: f64 = 1e-10;
pub const DEFAULT_EPSILON: f64 = 0.04;
pub const LENGTH: Allowed = between(1e-3, 1e5);
const MAX_DIVISIONS: usize = 1_000_000;

#[derive(Debug, Clone, Serialize)]
pub struct MeshChoice {
    #[serde(flatten)]
    pub spec: MeshSpec,
    pub symmetry: bool,
}

#[derive(Debug, Clone, Serialize)]
pub struct Moments {
    pub order: usize,
    pub correlation_order: usize,
    #[serde(flatten)]
    pub bounds: Choice,
    pub shard_points: Option<usize>,
}

pub fn basis(section: &Section<'_>) -> Result<BasisSpec> {
    Ok(match section.kind("kind", kinds::BASIS, &[])? {
        "cells" => BasisSpec::Cells { depth: section.whole_or("depth", 6, 0..=4096)? },
        "channels" => {
            BasisSpec::Channels { cutoff: cutoff(section)?, tau: section.number_or("tau", DEFAULT_TAU, TAU)? }
        }
        "kp" => BasisSpec::Kp { rings: section.whole_or("rings", 200, 1..=10_000)? },
        _ => BasisSpec::Patch {
            sites: section.whole_or("sites", 19_000, 1..=10_000_000)?,
            interior: section.number_or("interior", 0.5, between(1e-3, 1.0))?,
            vectors: section.whole_or("vectors", 32, 1..=100_000)?,
        },
    })
}

fn cutoff(section: &Section<'_>) -> Result<Cutoff> {
    section.at_most_one("l1_radius", "r_parallel")?;
    section.at_most_one("l1_radius", "r_internal")?;
    match (section.number("r_parallel", LENGTH)?, section.number("r_internal", LENGTH)?) {
        (Some(r_parallel), Some(r_internal)) => Ok(Cutoff::Mixed { r_parallel, r_internal }),
        (None, None) => Ok(Cutoff::Index { l1_radius: section.whole_or("l1_radius", 3, 0..=10_000)? }),
        (Some(_), None) => Err(section.error("r_parallel", "it needs `r_internal` beside it")),
        (None, Some(_)) => Err(section.error("r_internal", "it needs `r_parallel` beside it")),
    }
}

pub fn mesh(section: &Section<'_>) -> Result<MeshChoice> {
    let kind = section.kind("kind", kinds::MESH, &[])?;
    let divisions = |default| section.whole_or("divisions", default, 1..=MAX_DIVISIONS);
    let epsilon = section.number("epsilon", FRACTION).and(section.number_or("epsilon", DEFAULT_EPSILON, EPSILON))?;
    let spec = match kind {
        "pbz" => MeshSpec::Pbz { epsilon, divisions: divisions(24)? },
        "torus" => MeshSpec::Torus { divisions: divisions(6)? },
        "polygon" => MeshSpec::Polygon {
            sides: section.whole_or("sides", 8, 3..=1000)?,
            radius: section.number_or("radius", 10.0, LENGTH)?,
            divisions: divisions(24)?,
        },
        "path" => MeshSpec::Path { epsilon, divisions: divisions(150)? },
        "grid" => {
            section.at_most_one("epsilon", "extent")?;
            let extent = section.number("extent", LENGTH)?;
            MeshSpec::Grid { epsilon: extent.is_none().then_some(epsilon), extent, divisions: divisions(60)? }
        }
        _ => MeshSpec::Points { k: section.read("k", momenta)?.unwrap_or(vec![[0.0; 2]]) },
    };
    Ok(MeshChoice { spec, symmetry: section.flag("symmetry")?.unwrap_or(true) })
}

fn momenta(value: &toml::Value) -> Result<Vec<[f64; 2]>> {
    let point = |value: &toml::Value| match vector(value)
        .map_err(|error| error.hint("write the points like [[0.7, 0.2], [0, 0]]"))?[..]
    {
        [x] => Ok([x, 0.0]),
        _ => array(value),
    };
    Some(list(value, point)?).filter(|points| !points.is_empty()).ok_or_else(|| Error::input("the list is empty"))
}

pub fn moments(section: &Section<'_>) -> Result<Moments> {
    section.allow(&["order", "correlation_order", "margin", "bounds", "shard_points"])?;
    section.at_most_one("margin", "bounds")?;
    let bounds = match section.read("bounds", array)? {
        Some([low, high]) if high - low < 1e-9 => {
            return Err(section.error("bounds", "expected [low, high], with low below high"));
        }
        Some(ends) => Choice::Bounds(ends),
        None => Choice::Margin(section.number_or("margin", 0.02, between(0.0, 100.0))?),
    };
    Ok(Moments {
        order: section.whole_or("order", 1024, 2..=MAX_ORDER)?,
        correlation_order: section.whole_or("correlation_order", 300, 2..=MAX_CORRELATION_ORDER)?,
        bounds,
        shard_points: section.whole("shard_points", 1..=1_000_000)?,
    })
}
