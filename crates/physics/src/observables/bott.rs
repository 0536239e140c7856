//! The Bott index is Im Tr log(U V U† V†)/2π, with U = P e^{2πix} P and V = P e^{2πiy} P among the filled states.
//! It is that of Loring and Hastings, EPL 92, 67004 (2010). The spin Bott index, of Huang and Liu, Phys. Rev. Lett.
//! 121, 126401 (2018), splits those states by the sign of P O P, and is half the difference of their two indices.

use super::prelude::*;
use crate::measure::SAME_LEVEL;
use crate::model::Block;
use crate::solver::eigen::{Eigen, between_states, overlaps, product};
use crate::solver::finite::Spectrum;
use faer::{Mat, MatRef, c64};
use qcpipe_expr::keys::fermi_level;
use qcpipe_geometry::region::mean;
use qcpipe_geometry::{Graph, Vector};
use std::f64::consts::TAU;

/// The index is undefined where a gap that it needs is below this share of its scale.
const CLOSED: f64 = 1e-9;
/// The interior of a sample reaches this many standard deviations from its middle: on a disc, the inscribed square.
const INTERIOR: f64 = std::f64::consts::SQRT_2;
/// Each filled state adds this much round-off.
const ROUND_OFF: f64 = 1e-14;

/// The Bott index of a finite sample in the plane, which has the sign of the Chern number and is never rounded.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Bott {
    /// The Fermi levels.
    #[schemars(transform = fermi_level().several().or(0))]
    fermi: Vec<f64>,
    /// The name of a matrix in [model.operators], or "sz" on the `sp` model. With it, this is the spin Bott index.
    operator: Option<String>,
}

impl Kind for Bott {
    fn layout(&self) -> Layout {
        let title = if self.operator.is_some() { "Spin Bott index" } else { "Bott index" };
        let gap = Heading::new(Role::Detail, "gap", "Distance between the levels beside it").unit(Unit::Energy);
        let mut columns =
            vec![Heading::fermi(Role::Place), Heading::new(Role::Value, "bott", title), Heading::filling(), gap];
        columns.push(Heading::new(Role::Detail, "margin", "Distance from the cut of the logarithm"));
        columns.push(Heading::new(Role::Detail, "operator_gap", "Gap of the projected operator"));
        columns.push(Heading::new(Role::Detail, "interior", "Index of the interior alone"));
        Layout::new(View::Curves { x: "fermi", ys: &["bott"] }, columns)
    }

    fn needs(&self) -> Needs {
        Needs { spectrum: true, operator: self.operator.clone(), ..Needs::default().rows("fermi", self.fermi.len()) }
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        check_plane(structure, "a Bott index")
    }
}

pub(super) fn check_plane(structure: &Structure, what: &str) -> Result<()> {
    match structure.finite("kind")?.dimension {
        2 => Ok(()),
        other => Err(Error::at("kind", format!("{what} needs two dimensions, and this structure has {other}"))),
    }
}

/// Counts the states below a Fermi level, unless it lies on a level.
pub(super) fn filled(spectrum: &Spectrum, fermi: f64, diagnostics: &mut Diagnostics) -> Option<usize> {
    let same = SAME_LEVEL * spectrum.bounds().half_width;
    let [least, most] = [fermi - same, fermi + same].map(|end| spectrum.energies.partition_point(|&own| own < end));
    if least < most {
        diagnostics.note(format!("a level lies at fermi = {fermi}, so the filled states are undefined and the result is null; move it a little"));
    }
    (least == most).then_some(least)
}

/// Holds an index, and the least distance of an eigenvalue of U V U† V† from the negative axis.
#[derive(Clone, Copy)]
struct Index {
    value: f64,
    margin: f64,
    /// The interior alone gives this value.
    of_interior: f64,
}

/// Says where each row lies, from 0 to 1 across the sample.
struct Places {
    across: Vec<Vector>,
    /// With open ends, the edge states enter the index, and undo it unless they enclose half of the bounding box. So
    /// it is checked with places that go from 0 to 1 across the interior, and stay the same beyond.
    across_the_interior: Option<Vec<Vector>>,
    /// This is −1 if the axes are left-handed.
    sign: f64,
}

impl Places {
    fn new(graph: &Graph, offsets: &[Vector], orbitals: usize) -> Self {
        let of_row =
            |row: usize| graph.positions[row / orbitals] + offsets.get(row % orbitals).copied().unwrap_or_default();
        let rows = || (0..graph.sites() * orbitals).map(of_row);
        if let Some(axes) = graph.periods {
            let across = rows().map(|at| axes.inverse() * at).collect();
            return Self { across, across_the_interior: None, sign: axes.determinant().signum() };
        }
        // Half a spacing on either side keeps the first site and the last apart.
        let [low, high] = [Vector::min, Vector::max].map(|pick| rows().reduce(pick).unwrap_or_default());
        let sides = high - low + if graph.density > 0.0 { graph.density.sqrt().recip() } else { 1.0 };
        let middle = mean(rows());
        let reach = (INTERIOR * mean(rows().map(|at| (at - middle).powf(2.0))).powf(0.5)).max(Vector::splat(1e-100));
        let inside = rows().map(|at| ((at - middle) / reach).clamp(-Vector::ONE, Vector::ONE) / 2.0).collect();
        Self { across: rows().map(|at| (at - low) / sides).collect(), across_the_interior: Some(inside), sign: 1.0 }
    }
}

fn index(states: MatRef<'_, c64>, places: &Places) -> Result<Index> {
    let inside = || places.across_the_interior.as_ref().map(|own| winding(states, own)).transpose();
    let (whole, inside) = rayon::join(|| winding(states, &places.across), inside);
    let (value, margin) = whole?;
    Ok(Index { value: places.sign * value, margin, of_interior: inside?.map_or(places.sign * value, |own| own.0) })
}

/// Returns Im Tr log(U V U† V†)/2π and its margin.
fn winding(states: MatRef<'_, c64>, places: &[Vector]) -> Result<(f64, f64)> {
    if states.ncols() == 0 {
        return Ok((0.0, 1.0));
    }
    let projected = |axis: usize| {
        let phases: Vec<c64> = places.iter().map(|at| c64::cis(TAU * at[axis])).collect();
        overlaps(
            states,
            Mat::from_fn(states.nrows(), states.ncols(), |row, state| phases[row] * states[(row, state)]).as_ref(),
        )
    };
    let (u, v) = rayon::join(|| projected(0), || projected(1));
    let (there, back) =
        rayon::join(|| product(u.as_ref(), v.as_ref()), || product(v.as_ref(), u.as_ref()).adjoint().to_owned());
    let eigenvalues = product(there.as_ref(), back.as_ref()).eigenvalues();
    let eigenvalues = eigenvalues.map_err(|_| Error::failure("the diagonalisation did not converge"))?;
    let margin = eigenvalues.iter().map(|own| if own.re > 0.0 { own.norm() } else { own.im.abs() }).fold(1.0, f64::min);
    Ok((eigenvalues.iter().map(|own| own.arg()).sum::<f64>() / TAU, margin))
}

/// Returns the spin Bott index, and twice the least size of an eigenvalue of P O P.
fn spin_index(states: MatRef<'_, c64>, operator: &Block, places: &Places) -> Result<(Index, Option<f64>)> {
    if states.ncols() == 0 {
        return Ok((index(states, places)?, None));
    }
    let mut eigen = Eigen::new(states.ncols());
    let Eigen { values, vectors, .. } = eigen.solve(&between_states(operator, states), true);
    let split = product(states, vectors.as_ref());
    let (down, up) = split.as_ref().split_at_col(values.partition_point(|&own| own < 0.0));
    let (down, up) = (index(down, places)?, index(up, places)?);
    let gap = 2.0 * values.iter().map(|own| own.abs()).fold(f64::MAX, f64::min);
    let (value, of_interior) = ((up.value - down.value) / 2.0, (up.of_interior - down.of_interior) / 2.0);
    Ok((Index { value, margin: up.margin.min(down.margin), of_interior }, Some(gap)))
}

impl OfSample for Bott {
    fn evaluate(&self, graph: &Graph, sample: &dyn Sample, diagnostics: &mut Diagnostics) -> Result<Table> {
        let (matrix, spectrum) = sample.spectrum()?;
        let operator = self.operator.as_ref().map(|name| sample.model().operator(name, matrix.orbitals)).transpose()?;
        let places = Places::new(graph, &sample.model().outline(graph)?.positions, matrix.orbitals);
        let (mut rows, mut last) = (Vec::new(), None);
        for &fermi in &self.fermi {
            let Some(count) = filled(&spectrum, fermi, diagnostics) else {
                rows.push([None; 7]);
                continue;
            };
            let states = spectrum.vectors.subcols(0, count);
            // Fermi levels between the same two levels share their index.
            let (index, operator_gap) = match (last, &operator) {
                (Some((earlier, found)), _) if earlier == count => found,
                (_, Some(operator)) => spin_index(states, operator, &places)?,
                (_, None) => (index(states, &places)?, None),
            };
            last = Some((count, (index, operator_gap)));
            let is_split = operator.as_ref().zip(operator_gap).is_none_or(|(own, gap)| gap > CLOSED * own.norm());
            if !is_split {
                diagnostics.note(
                    "the operator has no gap among the filled states, so it cannot split them, and the index is null",
                );
            } else if index.margin <= CLOSED {
                diagnostics.note("an eigenvalue lies on the cut of the logarithm, so the index is undefined and null; change the sample's size");
            }
            let value = Some(index.value + 0.0).filter(|_| is_split && index.margin > CLOSED);
            let gap = spectrum.gap_above(count);
            let difference = (index.value - index.of_interior).abs();
            if value.is_some() && difference > 0.25 {
                diagnostics.note(
                    "the column `interior` has another index than the whole sample, and the uncertainty is their difference; \
                     take a larger or a squarer sample, or a periodic one",
                );
            }
            let error = value.map(|_| difference.max(ROUND_OFF * (count as f64 + index.margin.recip())));
            let (filling, interior) = (count as f64 / matrix.rows() as f64, value.map(|_| index.of_interior + 0.0));
            rows.push([value, Some(filling), gap, Some(index.margin), operator_gap, interior, error]);
        }
        let names =
            ["bott", "filling", "gap", "margin", "operator_gap", "interior", UNCERTAINTY].into_iter().enumerate();
        let table = Table::default().float("fermi", self.fermi.clone());
        Ok(names.fold(table, |table, (place, name)| table.nullable(name, rows.iter().map(|row| row[place]))))
    }
}
