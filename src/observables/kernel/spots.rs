//! Finds the narrow features of a kernel of two energies, which no fixed set of lines is sure to cross.

use super::panels::Panel;
use super::{energies, energy};
use crate::expr::Expr;
use crate::expr::range::Operation;
use crate::kpm::Bounds;

/// Boxes that are followed at once. A ridge is as well found by some of its boxes as by all.
const FOLLOWED: usize = 32;
/// The crossings of this many operations' ridges are searched too, where a product of them has a spike.
const CROSSED: usize = 6;

type Sides = [Panel; 2];

/// The energies at which operations of the formula peak, alone or in pairs, on a scale of angles below `spacing`.
pub fn find(formula: &Expr, bounds: Bounds, spacing: f64) -> Vec<[f64; 2]> {
    let operations = formula.rough_operations(&[energies(bounds, Panel::WHOLE); 2]);
    let follow = |operations: &[&Operation]| follow(formula, operations, bounds, spacing);
    let (narrow, mut spots): (Vec<&Operation>, Vec<_>) =
        operations.iter().filter_map(|operation| Some((operation, follow(&[operation])?))).unzip();
    for (number, first) in narrow.iter().enumerate().take(CROSSED) {
        spots.extend(narrow[..number].iter().filter_map(|second| follow(&[first, second])));
    }
    spots
}

/// Quarters the boxes in which all the operations are rough, and returns where their product is largest.
fn follow(formula: &Expr, operations: &[&Operation], bounds: Bounds, spacing: f64) -> Option<[f64; 2]> {
    let wanted = operations.iter().fold(0, |bits, operation| bits | operation.bit);
    let is_rough = |sides: &Sides| formula.enclose(&sides.map(|side| energies(bounds, side))).rough & wanted == wanted;
    // Off the centre, which on the diagonal would be a singularity.
    let point = |[first, second]: Sides| [energy(bounds, first.at(0.47)), energy(bounds, second.at(0.54))];
    let mut stack = Vec::new();
    let mut size = |sides: Sides| -> f64 {
        operations.iter().map(|operation| operation.part.evaluate(&point(sides), &mut stack).abs()).product()
    };
    let by_size = |a: &(f64, Sides), b: &(f64, Sides)| a.0.total_cmp(&b.0);
    let (mut boxes, mut tops) = (vec![[Panel::WHOLE; 2]], Vec::new());
    while !boxes[0][0].is_narrowest() {
        let quarters = boxes.iter().flat_map(|[a, b]| a.halves().into_iter().flat_map(|a| b.halves().map(|b| [a, b])));
        let mut rough: Vec<(f64, Sides)> = quarters.filter(is_rough).map(|sides| (size(sides), sides)).collect();
        rough.sort_by(by_size);
        let Some(&top) = rough.last() else { break };
        tops.extend((top.1[0].width() < spacing).then_some(top));
        boxes = rough.iter().rev().step_by(rough.len().div_ceil(FOLLOWED)).map(|(_, sides)| *sides).collect();
    }
    tops.into_iter().max_by(by_size).map(|(_, sides)| point(sides))
}
