//! Lays Gauss rules over pieces of the window, which integrate a product of two channels to round-off.

use super::prolate;
use qcpipe_base::Result;
use qcpipe_base::legendre::gauss_legendre;
use qcpipe_geometry::weight::probes;
use qcpipe_geometry::{Hop, Layer, Partition, Piece, Site, Tiling, Vector, Weight};

/// A weight that varies smoothly gets this many further nodes along each side.
const FOR_A_WEIGHT: usize = 10;

#[derive(Clone, Copy)]
pub struct Node {
    pub layer: Layer,
    pub point: Vector,
    /// The weights over the whole window sum to one.
    pub weight: f64,
}

impl Node {
    /// Returns √weight. Round-off can leave the weight below zero where a quadrilateral has no width.
    pub fn root(&self) -> f64 {
        self.weight.max(0.0).sqrt()
    }

    pub fn after(self, hop: Option<&Hop>) -> Self {
        hop.map_or(self, |hop| Self { layer: self.layer + hop.layer, point: self.point + hop.internal, ..self })
    }
}

/// A family is a kind of rule along a line.
#[derive(Clone, Copy, PartialEq)]
enum Family {
    /// These are exact for polynomials. All lines across a quadrilateral get the same one.
    Legendre,
    /// These are exact for a band of waves. A line gets fewer nodes where its quadrilateral narrows.
    Prolate,
}

/// Gives the largest change of a channel's phase along a side.
type Phase<'a> = Box<dyn Fn(Vector) -> f64 + Send + Sync + 'a>;

/// A rule is a tensor product on a fan of quadrilaterals, or on the pyramids over those of each face.
pub struct Rule<'a> {
    pub tiling: &'a Tiling,
    family: Family,
    phase: Phase<'a>,
}

impl<'a> Rule<'a> {
    /// Returns the rule of polynomials for the channels that have these G⊥.
    pub fn legendre(tiling: &'a Tiling, waves: Vec<Vector>) -> Self {
        let phase = move |side| waves.iter().map(|wave| wave.dot(side).abs()).fold(0.0, f64::max);
        Self { tiling, family: Family::Legendre, phase: Box::new(phase) }
    }

    /// Returns the rule for any channels with |G⊥| up to `reach`.
    pub fn prolate(tiling: &'a Tiling, reach: f64) -> Self {
        let axes = Vector::from_array([0, 1, 2].map(|axis| f64::from(axis < tiling.scheme.internal_dimension)));
        Self { tiling, family: Family::Prolate, phase: Box::new(move |side| reach * (side * axes).length()) }
    }

    fn phase(&self, sides: &[Vector]) -> f64 {
        sides.iter().map(|&side| (self.phase)(side)).fold(0.0, f64::max)
    }

    /// Returns nodes and weights on [0, 1] that are fine enough for any of these sides. A rule of polynomials gets
    /// `further` ones.
    fn line(&self, sides: &[Vector], further: usize) -> Vec<(f64, f64)> {
        match (self.family, self.phase(sides)) {
            (Family::Legendre, phase) => gauss_legendre((phase / 2.0 + 5.0 * phase.cbrt()) as usize + 4 + further),
            // Nothing varies along an axis that internal space lacks.
            (Family::Prolate, 0.0) => gauss_legendre(1),
            (Family::Prolate, phase) => prolate::rule(phase),
        }
    }

    pub fn nodes(&self, pieces: &[Piece], further: usize) -> Vec<Node> {
        let mut nodes = Vec::new();
        for &Piece { layer, ref region } in pieces {
            let mut add = |point, weight: f64| nodes.push(Node { layer, point, weight: weight / self.tiling.volume });
            if !region.is_solid() {
                self.over_polygon(&region.corners, Vector::Z, further, &mut add);
                continue;
            }
            let apex = region.centre();
            for (side, outline) in region.outlines() {
                let corners: Vec<Vector> = outline.collect();
                let outward = self.line(&corners.iter().map(|&corner| corner - apex).collect::<Vec<_>>(), further);
                self.over_polygon(&corners, side.normal, further, &mut |base, area| {
                    for &(u, weight) in &outward {
                        add(between(apex, base, u), -side.excess(apex) * area * u * u * weight);
                    }
                });
            }
        }
        nodes
    }

    /// Estimates how many nodes of prolate rules lie on these pieces, without laying them.
    pub fn count(&self, pieces: &[Piece]) -> f64 {
        let points = |sides: &[Vector]| if self.phase(sides) == 0.0 { 1.0 } else { prolate::count(self.phase(sides)) };
        let on_polygon = |corners: &[Vector]| -> f64 {
            let on = |[a, b, c, d]: [Vector; 4]| points(&[b - a, c - d]) * points(&[(d - a + c - b) / 2.0]);
            self.quadrilaterals(corners).map(on).sum()
        };
        let on_piece = |Piece { region, .. }: &Piece| {
            let on_pyramid = |corners: Vec<Vector>| on_polygon(&corners) * points(&[corners[0] - region.centre()]);
            let pyramids = region.outlines().map(|(_, outline)| on_pyramid(outline.collect()));
            if region.is_solid() { pyramids.sum() } else { on_polygon(&region.corners) }
        };
        pieces.iter().map(on_piece).sum()
    }

    /// Returns the nodes of each weight in turn, with its values there. Each pair of end patterns has its own rule, so
    /// a weight of patterns is exact.
    pub fn weighted<'w>(&'w self, weights: &'w [Weight]) -> Result<impl Iterator<Item = (Vec<Node>, Vec<f64>)> + 'w> {
        let tiling = self.tiling;
        let probes = probes(tiling, weights.iter().map(|weight| &weight.formula), &[])?;
        let patterns = Partition::by_patterns(tiling, &probes);
        Ok(weights.iter().map(move |weight| {
            let regions = patterns.atlas().overlaps(weight.hop_in(tiling)).into_iter().map(|overlap| overlap.piece);
            let counts = |piece: &Piece| !weight.is_of_patterns() || weight.at(tiling, Site::inside(piece)) != 0.0;
            let further = if weight.is_of_patterns() { 0 } else { FOR_A_WEIGHT };
            let nodes = self.nodes(&regions.filter(counts).collect::<Vec<_>>(), further);
            let values = nodes.iter().map(|node| weight.at(tiling, Site::at(node.layer, node.point))).collect();
            (nodes, values)
        }))
    }

    /// A last triangle repeats a corner: for prolate rules the first one, so that the lines shrink towards it.
    fn quadrilaterals<'c>(&self, corners: &'c [Vector]) -> impl Iterator<Item = [Vector; 4]> + 'c {
        let repeated = if self.family == Family::Prolate { corners[0] } else { corners[corners.len() - 1] };
        let at = move |i: usize| [corners[0], corners[i], corners[i + 1], *corners.get(i + 2).unwrap_or(&repeated)];
        (1..corners.len() - 1).step_by(2).map(at)
    }

    fn over_polygon(&self, corners: &[Vector], normal: Vector, further: usize, add: &mut dyn FnMut(Vector, f64)) {
        for [a, b, c, d] in self.quadrilaterals(corners) {
            let widest = self.line(&[d - a, c - b], further);
            for (s, first_weight) in self.line(&[b - a, c - d], further) {
                let (low, high) = (between(a, b, s), between(d, c, s));
                let across =
                    if self.family == Family::Prolate { self.line(&[high - low], further) } else { widest.clone() };
                for (t, second_weight) in across {
                    let jacobian = normal.dot(between(b - a, c - d, t).cross(high - low));
                    add(between(low, high, t), first_weight * second_weight * jacobian);
                }
            }
        }
    }
}

fn between(a: Vector, b: Vector, fraction: f64) -> Vector {
    a + (b - a) * fraction
}
