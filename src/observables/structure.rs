//! Results that follow from the geometry alone.

use crate::basis::channels::{Channels, StructureFactors};
use crate::error::{Error, Result};
use crate::geometry::module::{Cutoff, peaks};
use crate::geometry::patch::{Patch, sites};
use crate::geometry::scheme::ball;
use crate::geometry::{Index, Tiling, Vector, norm, zone};
use crate::table::Table;
use serde::Serialize;
use std::collections::BTreeMap;

const MAX_ROWS: f64 = 2e6;

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Structure {
    /// The tile edges in a ball, and those of a second tiling whose window lies `overlay` further on.
    Tiling {
        radius: f64,
        overlay: Option<Vec<f64>>,
    },
    Diffraction {
        radius: f64,
        min_amplitude: f64,
    },
    Zones {
        epsilon: Vec<f64>,
    },
    Module {
        l1_radius: Vec<usize>,
    },
    /// N_G at each radius, and N_τ up to `retained_up_to`.
    ChannelCounts {
        l1_radius: Vec<usize>,
        tau: f64,
        retained_up_to: usize,
    },
}

fn with_points(table: Table, [x, y]: [&str; 2], points: impl Iterator<Item = Vector> + Clone) -> Table {
    table.float(x, points.clone().map(|point| point[0])).float(y, points.map(|point| point[1]))
}

impl Structure {
    /// Refuses a table that would be too long, before any of it is made.
    pub fn check(&self, tiling: &Tiling) -> Result<()> {
        let (key, rows) = match self {
            Self::Tiling { overlay: Some(shift), .. } if shift.len() != tiling.scheme.internal_dimension => {
                let message =
                    format!("it needs {} components, one per internal axis", tiling.scheme.internal_dimension);
                return Err(Error::at("overlay", message));
            }
            Self::Tiling { radius, .. } => ("radius", 2.0 * ball(tiling.scheme.dimension, *radius) * tiling.density()),
            Self::Module { l1_radius } => (
                "l1_radius",
                l1_radius.iter().map(|&l1_radius| Cutoff::Index { l1_radius }.count(&tiling.scheme)).sum(),
            ),
            _ => return Ok(()),
        };
        if rows > MAX_ROWS {
            Err(Error::at(key, format!("that makes {rows:.1e} rows; the limit is {MAX_ROWS:e}")))
        } else {
            Ok(())
        }
    }

    /// The largest cutoff that will be orthogonalised.
    pub fn orthogonalised(&self) -> Option<Cutoff> {
        let Self::ChannelCounts { l1_radius, retained_up_to, .. } = self else { return None };
        l1_radius
            .iter()
            .copied()
            .filter(|radius| radius <= retained_up_to)
            .max()
            .map(|l1_radius| Cutoff::Index { l1_radius })
    }

    pub fn evaluate(&self, tiling: &Tiling) -> Result<Table> {
        match self {
            Self::Tiling { radius, overlay } => Ok(edge_table(tiling, *radius, overlay.as_deref())),
            Self::Diffraction { radius, min_amplitude } => {
                let waves = peaks(tiling, *radius, *min_amplitude).map_err(|error| error.or_at("min_amplitude"))?;
                let table = with_points(Table::default(), ["kx", "ky"], waves.iter().map(|wave| wave.physical));
                Ok(table.float("amplitude", waves.iter().map(|wave| tiling.structure_factor(wave).norm())))
            }
            Self::Zones { epsilon } => {
                let mut rows = Vec::new();
                for &epsilon in epsilon {
                    let waves = zone::strong_waves(tiling, epsilon).map_err(|error| error.or_at("epsilon"))?;
                    let vectors: Vec<Vector> = waves.iter().map(|wave| wave.physical).collect();
                    rows.extend(
                        zone::corners(tiling.scheme.dimension, &vectors).into_iter().map(|corner| (epsilon, corner)),
                    );
                }
                let table = Table::default().float("epsilon", rows.iter().map(|row| row.0));
                Ok(with_points(table, ["kx", "ky"], rows.iter().map(|row| row.1))
                    .float("radius", rows.iter().map(|row| norm(row.1))))
            }
            Self::Module { l1_radius } => {
                let waves = |&l1_radius: &usize| {
                    Cutoff::Index { l1_radius }.waves(&tiling.scheme).into_iter().map(move |w| (l1_radius, w))
                };
                let rows: Vec<_> = l1_radius.iter().flat_map(waves).collect();
                let table = Table::default().index("l1_radius", rows.iter().map(|row| row.0));
                Ok(with_points(table, ["kx", "ky"], rows.iter().map(|row| row.1.physical)))
            }
            Self::ChannelCounts { l1_radius, tau, retained_up_to } => {
                let cutoffs = || l1_radius.iter().map(|&l1_radius| (l1_radius, Cutoff::Index { l1_radius }));
                let waves =
                    self.orthogonalised().map(|cutoff| cutoff.doubled().waves(&tiling.scheme)).unwrap_or_default();
                let factors = StructureFactors::compute(tiling, &waves, false);
                let retained = |cutoff| {
                    Ok(Channels::new(tiling, cutoff, &factors).orthogonalise(*tau)?.coefficients.ncols() as f64)
                };
                let retained =
                    cutoffs().map(|(radius, cutoff)| (radius <= *retained_up_to).then(|| retained(cutoff)).transpose());
                Ok(Table::default()
                    .index("l1_radius", l1_radius.clone())
                    .index("channels", cutoffs().map(|(_, cutoff)| cutoff.waves(&tiling.scheme).len()))
                    .nullable("retained", retained.collect::<Result<Vec<_>>>()?))
            }
        }
    }
}

fn edge_table(tiling: &Tiling, radius: f64, overlay: Option<&[f64]>) -> Table {
    let edges_of = |tiling: &Tiling| {
        let patch = Patch::new(tiling, sites(tiling, radius));
        let bonds = patch.bonds.iter().zip(&tiling.hops).filter(|(_, hop)| hop.is_edge).flat_map(|(bonds, _)| bonds);
        bonds.map(|&(a, b)| [patch.indices[a], patch.indices[b]]).collect::<Vec<_>>()
    };
    let own = if overlay.is_some() { "first" } else { "both" };
    let mut edges: BTreeMap<[Index; 2], &str> = edges_of(tiling).into_iter().map(|edge| (edge, own)).collect();
    if let Some(shift) = overlay {
        let mut second = tiling.clone();
        let shift = std::array::from_fn(|axis| shift.get(axis).copied().unwrap_or(0.0));
        second.window.iter_mut().for_each(|piece| piece.polygon = piece.polygon.shifted(shift));
        for edge in edges_of(&second) {
            edges.entry(edge).and_modify(|member| *member = "both").or_insert("second");
        }
    }
    let end = |which: usize| edges.keys().map(move |edge| tiling.scheme.physical(edge[which]));
    with_points(with_points(Table::default(), ["x1", "y1"], end(0)), ["x2", "y2"], end(1))
        .text("member", edges.values().copied())
}
