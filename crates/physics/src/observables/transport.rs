//! Computes the conductivity, the Seebeck coefficient and the thermal conductivity.
//!
//! L_n has the kernel of `optical` at ω = 0 times xⁿ, where x = (Ē − μ)/kT and Ē is the mean of the two energies.
//! Then σ = L₀, S = −L₁/L₀ and κ = L₂ − L₁²/L₀.

use super::conductivity::{DEGENERATE, LEAST_SCALE, diagnose, kubo_factor};
use super::dos::GAUSSIAN_REACH;
use super::prelude::*;
use super::split::{self, BySector, Per};
use crate::measure::resolution::THERMAL_REACH;
use crate::measure::{Nodes, PairMeasure};
use crate::numerics::Route;
use crate::solver::Components;
use qcpipe_base::dense::dot;
use qcpipe_expr::keys::{fermi_level, width};
use qcpipe_expr::{fermi, gauss};
use rayon::prelude::*;
use std::f64::consts::PI;

const COLUMNS: [&str; 3] = ["sigma", "seebeck", "kappa"];
const UNCERTAINTIES: [&str; 2] = ["seebeck_uncertainty", "kappa_uncertainty"];
/// Errors of S are measured against at least this many k_B/e, since a symmetric spectrum makes it vanish.
const LEAST_SEEBECK: f64 = 1.0;
/// This is κ/σ by the law of Wiedemann and Franz.
const LORENZ: f64 = PI * PI / 3.0;
/// A ratio to σ is null unless σ is known to this share of itself.
const MOST_DOUBT: f64 = 0.5;
/// A warning says if the transitions' own widths carry more than this share of the heat.
const MOST_SPURIOUS_HEAT: f64 = 0.05;

/// The conductivity, the thermopower and the thermal conductivity of the electrons, averaged over the axes.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Transport {
    /// The Fermi levels.
    #[schemars(transform = fermi_level().several().or(0))]
    fermi: Vec<f64>,
    /// The values of k_B·T.
    #[schemars(transform = width().several().or(0.1))]
    kt: Vec<f64>,
    /// The standard deviation of the Gaussian that each transition is given. It stands for the rate of scattering.
    #[schemars(transform = width().or(0.1))]
    width: f64,
    /// Gives each sector, such as each spin, or each sheet of moiré layers its own rows.
    by: Option<BySector>,
}

/// Holds the transitions that a static field makes.
struct Transitions {
    /// These stay on one level, as those within a band do.
    level: Nodes,
    /// Each of these joins two of the `energies`, and has its weight over their difference.
    pairs: Vec<([u32; 2], f64)>,
    energies: Vec<f64>,
}

impl Transitions {
    /// Gathers them for this temperature and any above it.
    fn new(measure: &dyn PairMeasure, factors: &[f64], [width, kt]: [f64; 2]) -> Self {
        let (mut level, mut pairs, mut all) = (Vec::new(), Vec::new(), Vec::new());
        measure.each_block(factors, false, &mut |energies, weights| {
            let (first, known) = (all.len(), pairs.len());
            for (j, &energy) in energies.iter().enumerate() {
                let mut staying = 0.0;
                for k in (j..energies.len()).take_while(|&k| energies[k] - energy < GAUSSIAN_REACH * width) {
                    let (step, both) =
                        (energies[k] - energy, weights[(j, k)] + if j == k { 0.0 } else { weights[(k, j)] });
                    match both * gauss(step, 0.0, width) {
                        weight if step < DEGENERATE * kt => staying += weight,
                        weight => pairs.push(([j, k].map(|own| (first + own) as u32), weight / step)),
                    }
                }
                level.push((energy, staying));
            }
            all.extend(if pairs.len() > known { energies } else { &[] });
        });
        let range = [-1.0, 1.0].map(|end| measure.bounds().energy(end));
        let level =
            Nodes::gather(range, kt, level.len(), |add| level.iter().for_each(|&(energy, weight)| add(energy, weight)));
        Self { level, pairs, energies: all }
    }

    /// Returns L₀, L₁ and L₂ without their common factor, and then what the transitions' own widths add to L₂.
    fn onsager(&self, level: f64, kt: f64) -> [f64; 4] {
        let scaled = |energy: f64| (energy - level) / kt;
        let slope = |energy: f64| 0.5 / (kt * (1.0 + scaled(energy).cosh()));
        let of_power = |n| self.level.integrate_near(level, THERMAL_REACH * kt, 0.0, |e| slope(e) * scaled(e).powi(n));
        // Below the level the holes are counted, since 1 − f would lose its digits there.
        let few: Vec<f64> = self.energies.iter().map(|&energy| fermi((energy - level).abs(), 0.0, kt)).collect();
        let staying = [of_power(0), of_power(1), of_power(2), 0.0];
        self.pairs.iter().fold(staying, |[zeroth, first, second, spurious], &(ends, weight)| {
            let ([low, high], [a, b]) =
                (ends.map(|own| self.energies[own as usize]), ends.map(|own| few[own as usize]));
            let difference = if low < level && level < high { 1.0 - a - b } else { (a - b).abs() };
            let (term, x) = (weight * difference, scaled(low.midpoint(high)));
            [
                zeroth + term,
                first + term * x,
                second + term * x * x,
                spurious + term * ((high - low) / kt).powi(2) / 12.0,
            ]
        })
    }
}

impl Transport {
    fn lowest(&self) -> f64 {
        self.kt.iter().copied().fold(f64::MAX, f64::min)
    }

    /// Lists the temperature and the Fermi level of each row.
    fn places(&self) -> Vec<[f64; 2]> {
        self.kt.iter().flat_map(|&kt| self.fermi.iter().map(move |&level| [kt, level])).collect()
    }
}

/// Returns L₀, L₁ and L₂ in each row of a table.
fn onsager_of(table: &Table) -> Vec<[f64; 3]> {
    let row = |row| {
        let [sigma, seebeck, kappa] = COLUMNS.map(|name| table.number(name, row).unwrap_or_default());
        [sigma, -seebeck * sigma, kappa + seebeck * seebeck * sigma]
    };
    (0..table.rows()).map(row).collect()
}

impl Kind for Transport {
    fn layout(&self) -> Layout {
        let kt = Heading::new(Role::Place, "kt", "Temperature kT").unit(Unit::Energy).symbol("kT");
        let titles = ["Conductivity σ", "Seebeck coefficient S", "Thermal conductivity κ"];
        let units = [Unit::Conductance, Unit::Thermopower, Unit::ThermalConductance];
        let values = (0..3).map(|own| Heading::new(Role::Value, COLUMNS[own], titles[own]).unit(units[own]));
        let margins =
            (0..2).map(|own| Heading::new(Role::Detail, UNCERTAINTIES[own], "Uncertainty").unit(units[own + 1]));
        let columns = [kt, Heading::fermi(Role::Place)].into_iter().chain(values).chain(margins);
        Layout::new(View::Curves { x: "fermi", ys: &COLUMNS }, columns)
    }

    fn needs(&self) -> Needs {
        let needs = Needs::pairs(Components::Longitudinal)
            .charge(Charge::Counted)
            .by(self.by)
            .rows("fermi", self.fermi.len() * self.kt.len());
        Needs { takes_tensor: true, ..needs.width("width", self.width).temperature(self.lowest()) }
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        structure.check_density()
    }
}

impl OfMeasures<2> for Transport {
    fn scale(&self, _: PairMeasures<'_>, largest: f64) -> Result<f64> {
        Ok(largest.max(LEAST_SCALE))
    }

    fn evaluate(&self, measures: PairMeasures<'_>, diagnostics: &mut Diagnostics) -> Result<Table> {
        let (places, factor, widths) = (self.places(), kubo_factor(measures.structure()), [self.width, self.lowest()]);
        split::by_sector(measures.sectors(), self.by, Per::Area, diagnostics, |sectors, diagnostics| {
            let mut sums = vec![[0.0; 4]; places.len()];
            for sector in sectors {
                let (pairs, shift) = (measures.mean(sector)?, measures.sectors()[sector].shift);
                diagnose(measures, &*pairs, widths, diagnostics);
                let transitions = Transitions::new(&*pairs, &measures.factors(sector, None)[0], widths);
                sums.par_iter_mut().zip(&places).for_each(|(sums, &[kt, level])| {
                    sums.iter_mut()
                        .zip(transitions.onsager(level - shift, kt))
                        .for_each(|(sum, own)| *sum += factor * own);
                });
            }
            // Without comparison runs, moments are taken to give σ to the tolerance.
            let is_unchecked = !measures.accuracy().check && measures.route() == Route::Moments;
            let scale = sums.iter().map(|own| own[0]).fold(LEAST_SCALE, f64::max);
            let is_lost = |sigma: f64| is_unchecked && MOST_DOUBT * sigma < measures.accuracy().tolerance * scale;
            let seebeck = |own: &[f64; 4]| (own[0].is_normal() && !is_lost(own[0])).then(|| -own[1] / own[0]);
            if sums.iter().any(|own| own[3] > MOST_SPURIOUS_HEAT * own[2].max(LORENZ * LEAST_SCALE * scale)) {
                diagnostics.note("transitions as wide as `width` carry heat of their own, so kappa is too high; take a width well below kt");
            }
            let table = Table::default()
                .float("kt", places.iter().map(|own| own[0]))
                .float("fermi", places.iter().map(|own| own[1]))
                .float(COLUMNS[0], sums.iter().map(|own| own[0]))
                .nullable(COLUMNS[1], sums.iter().map(seebeck))
                .nullable(COLUMNS[2], sums.iter().map(|own| Some(own[2] + own[1] * seebeck(own)?)));
            Ok(UNCERTAINTIES.iter().fold(table, |table, name| table.nullable(name, vec![None; places.len()])))
        })
    }

    /// S and κ are ratios, so their errors come from what is linear in the moments: δS = −δ(L₁ + S L₀)/L₀, and
    /// δκ = δ(L₂ + 2S L₁ + S² L₀). A row where σ is lost in its error then spoils no other.
    fn with_uncertainty(
        &self,
        table: Table,
        comparer: &Comparer<'_, 2>,
        diagnostics: &mut Diagnostics,
    ) -> Result<Table> {
        let (of_sigma, scale) = comparer.of_values(&table)?;
        comparer.hold(&of_sigma, scale, diagnostics)?;
        let (own, rows) = (onsager_of(&table), 0..table.rows());
        // Levels have positive weights, so even a tiny σ has a relative error. Moments leave the same error everywhere.
        let has_levels = comparer.measures.route() == Route::Levels;
        // This is the size of L_n in a row. In a gap the carriers lie many kT from the level, which must spoil no other row.
        let unit = |n: i32, row: usize| match own[row] {
            [zeroth, _, second] if has_levels && zeroth.is_normal() => {
                zeroth.abs() * (second / zeroth).max(LORENZ).sqrt().powi(n)
            }
            _ => scale * LORENZ.sqrt().powi(n),
        };
        let errors_of = |n: i32, factors: &dyn Fn(usize) -> [f64; 3]| {
            let combined = |(row, onsager): (usize, [f64; 3])| dot(&factors(row), &onsager) / unit(n, row);
            let quantity = |other: &Table| Ok(vec![onsager_of(other).into_iter().enumerate().map(combined).collect()]);
            comparer.errors(&table, &quantity, 1.0)
        };
        let doubts = errors_of(0, &|_| [1.0, 0.0, 0.0])?;
        let least_sigma = |row: usize| own[row][0] - doubts[row].total() * unit(0, row);
        let seebeck =
            |row: usize| table.number(COLUMNS[1], row).filter(|_| least_sigma(row) > MOST_DOUBT * own[row][0].abs());
        let known = |row: usize| seebeck(row).unwrap_or_default();
        let of_seebeck = errors_of(1, &|row| [known(row), 1.0, 0.0])?;
        let of_kappa = errors_of(2, &|row| [known(row).powi(2), 2.0 * known(row), 1.0])?;

        let kappa = |row: usize| seebeck(row).and(table.number(COLUMNS[2], row));
        let largest = |n: i32| rows.clone().map(|row| own[row][n as usize].abs() / unit(n, row)).fold(0.0, f64::max);
        comparer.hold(&of_seebeck, largest(1).max(LEAST_SEEBECK / LORENZ.sqrt()), diagnostics)?;
        comparer.hold(&of_kappa, largest(2).max(1.0), diagnostics)?;
        let seebeck_error =
            |row: usize| seebeck(row).map(|_| of_seebeck[row].total() * unit(1, row) / least_sigma(row));
        // The second term is what the first order leaves out.
        let kappa_error =
            |row: usize| Some(of_kappa[row].total() * unit(2, row) + seebeck_error(row)?.powi(2) * own[row][0]);
        let mut judged = table.clone();
        judged.columns.retain(|(name, _)| !COLUMNS[1..].contains(&&**name) && !UNCERTAINTIES.contains(&&**name));
        let judged = judged
            .nullable(COLUMNS[1], rows.clone().map(seebeck))
            .nullable(COLUMNS[2], rows.clone().map(kappa))
            .nullable(UNCERTAINTIES[0], rows.clone().map(seebeck_error))
            .nullable(UNCERTAINTIES[1], rows.clone().map(kappa_error));
        Ok(super::uncertainty::added(judged, &of_sigma))
    }
}
