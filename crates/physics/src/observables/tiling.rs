//! Lists the edges of a piece of the tiling in real space.

use super::layout::refuse_too_long;
use super::prelude::*;
use qcpipe_expr::keys::length;
use qcpipe_geometry::patch::{Patch, sites};
use qcpipe_geometry::scheme::ball;
use qcpipe_geometry::{Index, Vector, padding};
use std::collections::BTreeMap;

/// The tile edges about the origin, or all those of a finite structure.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Edges {
    /// How far the edges reach.
    #[schemars(transform = length().or(12).titled("Radius"))]
    radius: f64,
    /// Adds the edges of a second tiling, whose window is moved by this in internal space.
    overlay: Option<Vec<f64>>,
}

impl Kind for Edges {
    fn layout(&self) -> Layout {
        let ends = ["x1", "y1", "x2", "y2"].map(|name| Heading::new(Role::Place, name, &name[..1]).unit(Unit::Length));
        Layout::new(View::Tiling, ends.into_iter().chain([Heading::new(Role::Detail, "member", "Member")]))
    }

    fn needs(&self) -> Needs {
        Needs { suits_finite: true, ..Needs::default() }
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        if structure.graph().is_some() && self.overlay.is_none() {
            return Ok(());
        }
        let tiling = structure.tiling()?;
        let axes = tiling.scheme.internal_dimension;
        if self.overlay.as_ref().is_some_and(|shift| shift.len() != axes) {
            return Err(Error::at("overlay", format!("it needs {axes} components, one per internal axis")));
        }
        refuse_too_long("radius", 2.0 * ball(tiling.scheme.dimension, self.radius) * tiling.density())
    }
}

impl OfTiling for Edges {
    fn evaluate(&self, tiling: &Tiling) -> Result<Table> {
        let overlay = self.overlay.as_deref();
        let edges_of = |tiling: &Tiling| {
            let patch = Patch::new(tiling, sites(tiling, self.radius));
            let bonds =
                patch.bonds.iter().zip(&tiling.hops).filter(|(_, hop)| hop.is_edge).flat_map(|(bonds, _)| bonds);
            bonds.map(|&(a, b)| [patch.indices[a], patch.indices[b]]).collect::<Vec<_>>()
        };
        let own = if overlay.is_some() { "first" } else { "both" };
        let mut edges: BTreeMap<[Index; 2], &str> = edges_of(tiling).into_iter().map(|edge| (edge, own)).collect();
        if let Some(shift) = overlay {
            let mut second = Tiling::clone(tiling);
            let shift = padding::vector(shift);
            second.window.iter_mut().for_each(|piece| piece.region = piece.region.shifted(shift));
            for edge in edges_of(&second) {
                edges.entry(edge).and_modify(|member| *member = "both").or_insert("second");
            }
        }
        let end = |which: usize| edges.keys().map(move |edge| tiling.scheme.physical(edge[which]));
        Ok(ends(tiling.scheme.dimension, end(0), end(1)).text("member", edges.values().copied()))
    }

    fn evaluate_on(&self, structure: &Structure) -> Result<Table> {
        let Some(graph) = structure.graph() else { return self.evaluate(structure.tiling()?) };
        let bonds: Vec<[u32; 2]> = graph.inner_edges().map(|bond| [bond.from, bond.to]).collect();
        refuse_too_long("kind", bonds.len() as f64)?;
        let end = |which: usize| bonds.iter().map(move |bond| graph.positions[bond[which] as usize]);
        Ok(ends(graph.dimension, end(0), end(1)).text("member", vec!["both"; bonds.len()]))
    }
}

fn ends<I: Iterator<Item = Vector> + Clone>(dimension: usize, starts: I, ends: I) -> Table {
    let axes = ..dimension.max(2);
    Table::default().points(&["x1", "y1", "z1"][axes], starts).points(&["x2", "y2", "z2"][axes], ends)
}
