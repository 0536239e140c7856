//! This stage gives what a map by cell is drawn from: the cells' outlines, and a patch with the cell of each site.
//!
//! Three dimensions are shown in planes across the point group's axes: cuts of the window, and a slab of the patch.

use qcpipe_base::{Column, Result, Table};
use qcpipe_geometry::padding::written;
use qcpipe_geometry::patch::{Patch, sites};
use qcpipe_geometry::plane::{self, Axis, Plane, SLAB};
use qcpipe_geometry::region::mean;
use qcpipe_geometry::scheme::ball_radius;
use qcpipe_geometry::{Hop, Layer, Tiling, Vector};
use qcpipe_physics::discretisation::Chart;
use qcpipe_physics::discretisation::basis::functions::Functions;
use qcpipe_store::Recipe;

pub const NAME: &str = "outlines";
const VERSION: u32 = 1;
/// The patch has about this many sites, in one dimension and in a plane.
const SITES: [f64; 2] = [56.0, 700.0];
/// A cut is moved off the centre by this much, since a plane through the very centre is often a wall between cells.
const OFF_CENTRE: f64 = 1e-6;

struct Row {
    part: &'static str,
    cell: usize,
    cut: usize,
    points: Vec<Vector>,
}

pub fn recipe(tiling: &Tiling) -> Recipe {
    Recipe::new(NAME, VERSION).with("geometry.shift", &written(tiling.shift))
}

pub fn compute(tiling: &Tiling, functions: &Functions<'_>) -> Result<Table> {
    let (chart, group, dimension) = (Chart::new(tiling, functions)?, tiling.point_group(), tiling.scheme.dimension);
    let rigid = group.iter().filter(|operation| operation.internal_isometry);
    let cuts = tiling.has_solid_window().then(|| plane::axes(rigid.map(|operation| operation.sites.matrix)));
    let across =
        (dimension == 3).then(|| plane::axes(group.iter().map(|operation| operation.physical)).pop()).flatten();
    let mut rows = cuts.as_ref().map_or_else(|| polygons(&chart), |axes| sections(&chart, tiling, axes));
    rows.extend(patch(&chart, tiling, across));

    let along =
        |axis: usize| Column::Floats(rows.iter().map(|row| row.points.iter().map(move |at| at[axis])).collect());
    let mut table = Table::default()
        .text("part", rows.iter().map(|row| row.part))
        .index("cell", rows.iter().map(|row| row.cell))
        .int("layer", rows.iter().map(|row| tiling.label(chart.cells[row.cell].layer).into()))
        .with("x", along(0))
        .with("y", along(1))
        .with_meta("dimension", dimension)
        .with_meta("internal_dimension", tiling.hidden_dimension())
        .with_meta("modulated", u8::from(tiling.is_modulated()));
    if let Some(axes) = cuts {
        let lines: Vec<String> = axes.iter().map(Axis::line).collect();
        table = table.index("cut", rows.iter().map(|row| row.cut)).with_meta("cuts", lines.join("\n"));
    }
    Ok(across.into_iter().fold(table, |table, axis| table.with_meta("across", axis.line())))
}

fn polygons(chart: &Chart<'_>) -> Vec<Row> {
    let parts = chart.cells.iter().enumerate().flat_map(|(cell, own)| own.parts.iter().map(move |part| (cell, part)));
    parts.map(|(cell, part)| Row { part: "cell", cell, cut: 0, points: part.corners.clone() }).collect()
}

/// Returns the cells' outlines in cuts across each axis, through the centre of each layer.
fn sections(chart: &Chart<'_>, tiling: &Tiling, axes: &[Axis]) -> Vec<Row> {
    let centre = |layer: Layer| {
        let pieces = tiling.window.iter().filter(|piece| piece.layer == layer);
        mean(pieces.map(|piece| piece.region.centre() - tiling.shift).collect::<Vec<_>>().into_iter())
    };
    let mut rows = Vec::new();
    for ((cut, axis), &layer) in axes.iter().enumerate().flat_map(|own| tiling.layers.iter().map(move |on| (own, on))) {
        let plane = Plane::new(axis.direction, axis.direction.dot(centre(layer)) + OFF_CENTRE);
        for (cell, own) in chart.cells.iter().enumerate().filter(|(_, own)| own.layer == layer) {
            for outline in own.parts.iter().filter_map(|part| part.section(&plane.side)) {
                let points = outline.into_iter().map(|corner| plane.flattened(corner)).collect();
                rows.push(Row { part: "cell", cell, cut, points });
            }
        }
    }
    rows
}

/// Returns the sites and edges of a patch of the tiling. With an axis, it keeps only those in a slab `across` it.
fn patch(chart: &Chart<'_>, tiling: &Tiling, across: Option<Axis>) -> Vec<Row> {
    let (scheme, plane) = (&tiling.scheme, across.map(|axis| Plane::new(axis.direction, 0.0)));
    let lengths: Vec<f64> = tiling.hops.iter().filter(|hop| hop.is_edge).map(Hop::length).collect();
    let spacing = tiling.density().cbrt().recip();
    let half = SLAB * if lengths.is_empty() { spacing } else { lengths.iter().sum::<f64>() / lengths.len() as f64 };
    let (axes, thickness) = if plane.is_some() { (2, spacing.max(2.0 * half)) } else { (scheme.dimension, 1.0) };
    let mut indices = sites(tiling, ball_radius(axes, SITES[axes - 1] / (thickness * tiling.density())));
    indices.retain(|&n| plane.is_none_or(|plane| plane.side.excess(scheme.physical(n)).abs() <= half));
    let patch = Patch::new(tiling, indices);
    let row = |part, ends: &[usize]| {
        let at = |&site: &usize| plane.map_or(patch.positions[site], |plane| plane.flattened(patch.positions[site]));
        let cell = chart.find(tiling.site(patch.indices[ends[0]]))?;
        Some(Row { part, cell, cut: 0, points: ends.iter().map(at).collect() })
    };
    let edges = patch.bonds.iter().zip(&tiling.hops).filter(|(_, hop)| hop.is_edge).flat_map(|(bonds, _)| bonds);
    let sites = (0..patch.indices.len()).map(|site| row("site", &[site]));
    sites.chain(edges.map(|&(a, b)| row("edge", &[a, b]))).flatten().collect()
}
