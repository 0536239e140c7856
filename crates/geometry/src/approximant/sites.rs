//! Lists the sites of one cell.
//!
//! The lattice is taken column by column. A column fixes the entries of n on a few base axes, one for each period, and
//! its sites lie in a small box along the other axes.

use super::{Approximant, combined, with_columns};
use crate::{Index, MAX_RANK, Matrix, Piece, Vector, offset, unit};
use std::ops::Range;

/// A box is widened by this, since a crystal's has no width.
const SLACK: f64 = 1e-6;

type Reals = [f64; MAX_RANK];

struct Columns<'a> {
    periods: &'a [Index],
    base: Vec<usize>,
    /// The columns are the entries of the periods on the base axes.
    outline: Matrix,
    inverse: Matrix,
}

impl<'a> Columns<'a> {
    /// Takes the base axes that give the most columns, and so the smallest boxes.
    fn new(periods: &'a [Index], rank: usize) -> Self {
        let on = |mask: u32| {
            let base: Vec<usize> = (0..rank).filter(|axis| mask >> axis & 1 == 1).collect();
            let outline = with_columns(Matrix::IDENTITY, periods.iter().map(|n| along(&base, |axis| n[axis].into())));
            Self { periods, base, outline, inverse: outline.inverse() }
        };
        let all = (0..1u32 << rank).filter(|mask| mask.count_ones() as usize == periods.len()).map(on);
        all.max_by_key(|own| own.outline.determinant().abs().round() as u64)
            .expect("the rank is at least the dimension")
    }

    /// Returns the combination of the periods that has these entries on the base axes.
    fn lifted(&self, entries: Vector) -> Reals {
        let parts = self.inverse * entries;
        std::array::from_fn(|axis| (0..).zip(self.periods).map(|(own, n)| parts[own] * f64::from(n[axis])).sum())
    }

    /// Visits one column of each set that the periods take to one another.
    fn each(&self, mut visit: impl FnMut(Vector)) {
        let sides = (0..self.periods.len()).map(|axis| self.outline.col(axis));
        let [low, high] =
            [Vector::min, Vector::max].map(|pick| sides.clone().map(|side| pick(side, Vector::ZERO)).sum::<Vector>());
        // The parts of the periods are multiples of twice this.
        let nudge = 0.5 / self.outline.determinant().abs();
        let range = |axis: usize| (low[axis] as i32..=high[axis] as i32).map(f64::from);
        for (z, y) in range(2).flat_map(|z| range(1).map(move |y| (z, y))) {
            let line = range(0).map(|x| Vector::new(x, y, z));
            line.filter(|&own| (self.inverse * own + nudge).floor() == Vector::ZERO).for_each(&mut visit);
        }
    }
}

fn along(base: &[usize], entry: impl Fn(usize) -> f64) -> Vector {
    Vector::from_array(std::array::from_fn(|place| base.get(place).map_or(0.0, |&axis| entry(axis))))
}

impl Approximant<'_> {
    /// Visits each site of the cell with the number of its piece of the window, if the origin lies at this `shift`.
    pub(super) fn each_site(&self, shift: Vector, mut visit: impl FnMut(Index, usize)) {
        let (scheme, columns) = (&self.tiling.scheme, Columns::new(&self.periods, self.tiling.scheme.rank()));
        let steps: [Vector; MAX_RANK] = std::array::from_fn(|axis| scheme.internal(&unit(axis)));
        let free: Vec<usize> = (0..scheme.rank()).filter(|axis| !columns.base.contains(axis)).collect();
        let extent = |Piece { layer, region }: &Piece| {
            let corners = region.corners.iter().map(|&corner| {
                let own = scheme.lifted(corner - shift, *layer);
                let above = columns.lifted(along(&columns.base, |axis| own[axis]));
                std::array::from_fn(|axis| own[axis] - above[axis])
            });
            let ends = |pick: fn(f64, f64) -> f64| {
                corners
                    .clone()
                    .reduce(|a: Reals, b| std::array::from_fn(|axis| pick(a[axis], b[axis])))
                    .unwrap_or_default()
            };
            [ends(f64::min), ends(f64::max)]
        };
        let extents: Vec<[Reals; 2]> = self.tiling.window.iter().map(extent).collect();
        // Most points lie within a piece's inner sphere or beyond its outer one, and need no look at its sides.
        let spheres = |Piece { region, .. }: &Piece| {
            let centre = region.centre();
            let inner =
                region.sides.iter().map(|side| -side.excess(centre) / side.normal.length()).fold(f64::MAX, f64::min);
            let outer = region.corners.iter().map(|corner| corner.distance(centre)).fold(0.0, f64::max);
            (centre, inner * inner, (outer + SLACK).powi(2))
        };
        let spheres: Vec<_> = self.tiling.window.iter().map(spheres).collect();
        columns.each(|entries| {
            let (centre, mut n) = (columns.lifted(entries), Index::default());
            columns.base.iter().enumerate().for_each(|(place, &axis)| n[axis] = entries[place] as i32);
            for (number, (piece, [low, high])) in self.tiling.window.iter().zip(&extents).enumerate() {
                let range = |axis: usize| {
                    (centre[axis] + low[axis] - SLACK).ceil() as i32..(centre[axis] + high[axis] + SLACK).ceil() as i32
                };
                each_in(&free, &std::array::from_fn(range), n, &mut |n| {
                    let (point, (middle, inner, outer)) = (combined(&steps, n) + shift, spheres[number]);
                    let distance = point.distance_squared(middle);
                    let is_inside = || distance < inner || piece.region.contains(point);
                    if distance <= outer && scheme.layers.of(n) == piece.layer && is_inside() {
                        let cell = self.place(n).floor();
                        visit(
                            (0..).zip(&self.periods).fold(n, |n, (axis, &own)| offset(n, own, -cell[axis] as i32)),
                            number,
                        );
                    }
                });
            }
        });
    }
}

/// Visits the vectors that agree with `n` on all but the `free` axes, and lie within the ranges on those.
#[inline]
fn each_in(free: &[usize], ranges: &[Range<i32>; MAX_RANK], mut n: Index, visit: &mut impl FnMut(Index)) {
    let Some((&axis, rest)) = free.split_first() else { return visit(n) };
    for entry in ranges[axis].clone() {
        n[axis] = entry;
        if rest.is_empty() { visit(n) } else { each_in(rest, ranges, n, visit) }
    }
}
