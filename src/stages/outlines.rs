//! The cells' outlines, and a patch of the tiling with the cell of each site: what a map by cell is drawn from.

use super::functions;
use crate::basis::BasisSpec;
use crate::basis::classes::Chart;
use crate::error::Result;
use crate::geometry::padding::written;
use crate::geometry::patch::{Patch, sites};
use crate::geometry::scheme::ball_radius;
use crate::geometry::{Tiling, Vector};
use crate::store::key::Recipe;
use crate::table::{Column, Table};

pub const NAME: &str = "outlines";
const VERSION: u32 = 1;
/// Of the patch, in one dimension and in two.
const SITES: [f64; 2] = [56.0, 700.0];

pub fn recipe(tiling: &Tiling) -> Recipe {
    Recipe::new(NAME, VERSION).with("geometry.shift", &written(tiling.shift))
}

pub fn compute(spec: &BasisSpec, tiling: &Tiling, of_basis: &Table) -> Result<Table> {
    let (functions, dimension) = (functions::decode(of_basis, spec, tiling)?, tiling.scheme.dimension);
    let (chart, mut rows) = (Chart::new(tiling, &functions)?, Vec::<(&str, usize, Vec<Vector>)>::new());
    for (number, cell) in chart.cells.iter().enumerate() {
        rows.extend(cell.parts.iter().map(|part| ("cell", number, part.corners.clone())));
    }
    let patch = Patch::new(tiling, sites(tiling, ball_radius(dimension, SITES[dimension - 1] / tiling.density())));
    let cells: Vec<Option<usize>> = patch.indices.iter().map(|&n| chart.find(tiling.site(n))).collect();
    rows.extend(cells.iter().zip(&patch.positions).filter_map(|(&cell, &at)| Some(("site", cell?, vec![at]))));
    let edges = patch.bonds.iter().zip(&tiling.hops).filter(|(_, hop)| hop.is_edge).flat_map(|(bonds, _)| bonds);
    rows.extend(edges.filter_map(|&(a, b)| Some(("edge", cells[a]?, vec![patch.positions[a], patch.positions[b]]))));
    let along = |axis: usize| Column::Floats(rows.iter().map(|row| row.2.iter().map(move |at| at[axis])).collect());
    Ok(Table::default()
        .text("part", rows.iter().map(|row| row.0))
        .index("cell", rows.iter().map(|row| row.1))
        .int("layer", rows.iter().map(|row| tiling.label(chart.cells[row.1].layer).into()))
        .with("x", along(0))
        .with("y", along(1))
        .with_meta("dimension", dimension)
        .with_meta("internal_dimension", tiling.hidden_dimension())
        .with_meta("modulated", u8::from(tiling.is_modulated())))
}
