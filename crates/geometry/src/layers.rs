//! Layers are the discrete part of internal space: a site lies on the layer Λn, for a few rows Λ of integers.

use crate::lattice::each_in_box;
use crate::{Index, MAX_RANK, index_dot, negate, offset, unit};
use faer::MatRef;
use qcpipe_base::dense::padded;
use qcpipe_base::{Error, Result};

pub const MAX_ROWS: usize = 4;
const LONGEST_PERIOD: i32 = 64;
/// A period may rise by at most this much along a row that has no period of its own.
const SKEW: i32 = 4;

/// A layer has an entry for each row of Λ, and is padded with zeros.
pub type Layer = glam::IVec4;

#[derive(Debug, Clone)]
pub struct Layers {
    pub rows: Vec<Index>,
    /// Holds integer combinations of the rows, each with an axis where it has 1 and all the others have 0.
    pivots: Vec<Pivot>,
    /// Holds each row's period, if any: a lattice step that both projections send to zero, and that moves no later row.
    periods: Vec<Period>,
}

#[derive(Debug, Clone, Copy)]
struct Pivot {
    axis: usize,
    combination: Index,
    /// Gives the coefficient of each row in `combination`.
    factors: Layer,
}

#[derive(Debug, Clone, Copy)]
struct Period {
    row: usize,
    step: Index,
    rise: Layer,
}

impl Layers {
    /// Column r of `inverse` must be the real vector that both projections send to zero, and Λ to the unit vector r.
    pub fn new(rows: &[Vec<i32>], inverse: MatRef<'_, f64>) -> Result<Self> {
        let rows: Vec<Index> = rows.iter().map(|row| padded(row)).collect();
        let mut layers = Self { pivots: pivots(&rows)?, rows, periods: Vec::new() };
        for row in 0..layers.rows.len() {
            let found = (1..=LONGEST_PERIOD).find_map(|height| layers.period_of(row, height, inverse));
            layers.periods.extend(found);
        }
        Ok(layers)
    }

    fn period_of(&self, row: usize, height: i32, inverse: MatRef<'_, f64>) -> Option<Period> {
        let mut rises = vec![Layer::AXES[row] * height];
        for earlier in 0..row {
            let own = self.periods.iter().find(|period| period.row == earlier);
            let range = own.map_or(-SKEW..SKEW + 1, |period| 0..period.rise[earlier]);
            rises =
                rises.iter().flat_map(|&rise| range.clone().map(move |by| rise + Layer::AXES[earlier] * by)).collect();
        }
        rises.into_iter().find_map(|rise| {
            let entry = |axis: usize| (0..=row).map(|r| f64::from(rise[r]) * inverse[(axis, r)]).sum::<f64>();
            let whole = |x: f64| ((x - x.round()).abs() < 1e-9).then_some(x.round() as i32);
            let step: Vec<i32> = (0..inverse.nrows()).map(entry).map(whole).collect::<Option<_>>()?;
            Some(Period { row, step: padded(&step), rise })
        })
    }

    /// Returns the layer Λn of a lattice vector.
    pub fn of(&self, n: Index) -> Layer {
        Layer::from_array(std::array::from_fn(|row| self.rows.get(row).map_or(0, |&row| index_dot(row, n))))
    }

    /// Returns some lattice vector that lies on the layer.
    pub fn vector_on(&self, layer: Layer) -> Index {
        self.pivots.iter().fold([0; MAX_RANK], |n, pivot| offset(n, unit(pivot.axis), pivot.factors.dot(layer)))
    }

    /// Returns a basis of the lattice vectors that both projections send to zero: (1, 1, 1, 1, 1) for Penrose.
    pub fn redundant(&self) -> impl ExactSizeIterator<Item = Index> {
        self.periods.iter().map(|period| period.step)
    }

    /// Counts the distinct layers along the rows that have a period.
    pub fn count_of_classes(&self) -> i32 {
        self.periods.iter().map(|period| period.rise[period.row]).product()
    }

    /// Returns whether two layers hold the same points.
    pub fn same(&self, a: Layer, b: Layer) -> bool {
        let within = |rest: Layer, period: &Period| rest - period.rise * (rest[period.row] / period.rise[period.row]);
        self.periods.iter().rfold(a - b, within) == Layer::ZERO
    }

    /// Returns one fixed representative of all the lattice vectors that give the same displacement as `n`.
    pub fn canonical(&self, n: Index) -> Index {
        self.periods.iter().rfold(n, |n, Period { row, step, rise }| {
            offset(n, *step, -index_dot(self.rows[*row], n).div_euclid(rise[*row]))
        })
    }

    /// Returns a short lattice vector that gives the same displacement as `n`.
    pub fn shortest(&self, n: Index) -> Index {
        let shortened = |n, u| offset(n, u, -(f64::from(index_dot(n, u)) / f64::from(index_dot(u, u))).round() as i32);
        self.redundant().fold(if self.periods.len() > 1 { self.canonical(n) } else { n }, shortened)
    }

    /// Maps all indices that give the same wave to one. The map is linear, so it commutes with differences.
    pub fn reduced(&self, index: Index) -> Index {
        self.pivots.iter().fold(index, |index, pivot| offset(index, pivot.combination, -index[pivot.axis]))
    }

    /// Returns each layer from `low` to `high`, both included.
    pub fn between(&self, low: Layer, high: Layer) -> Vec<Layer> {
        let mut layers = Vec::new();
        each_in_box(self.rows.len(), 0, (high - low).max_element(), |n| {
            layers.extend(Some(low + Layer::from_slice(&n)).filter(|layer| layer.cmple(high).all()));
        });
        layers
    }
}

/// Reduces the rows by Gauss-Jordan elimination, which stays in the integers since each pivot is ±1.
fn pivots(rows: &[Index]) -> Result<Vec<Pivot>> {
    let less = |own: Pivot, other: &Pivot| {
        let times = own.combination[other.axis];
        let combination = offset(own.combination, other.combination, -times);
        Pivot { combination, factors: own.factors - other.factors * times, ..own }
    };
    let mut pivots: Vec<Pivot> = Vec::new();
    for (&combination, factors) in rows.iter().zip(Layer::AXES) {
        let mut own = pivots.iter().fold(Pivot { axis: 0, combination, factors }, less);
        own.axis = own.combination.iter().rposition(|entry| entry.abs() == 1).ok_or_else(|| {
            let error = Error::at("geometry.layers", "one of its entries must be 1 or -1");
            error.or_hint((rows.len() > 1).then_some("give each row such an entry on an axis where the others have 0"))
        })?;
        if own.combination[own.axis] < 0 {
            (own.combination, own.factors) = (negate(own.combination), -own.factors);
        }
        pivots.iter_mut().for_each(|earlier| *earlier = less(*earlier, &own));
        pivots.push(own);
    }
    Ok(pivots)
}
