//! Computes conductivities in e²/h, or in three dimensions in e²/h per edge.
//!
//! Optical: σ_ij = 2π²ρ 𝒞_ij with K = g(ω − E′ + E)(f − f′)/(E′ − E). Re g is a Gaussian, and Im g its Hilbert transform.
//! Hall: σ_xy = 2πiρ(𝒞_yx − 𝒞_xy) with K = (f − f′)/2((E − E′)² + γ²).
//! The optical kernel is the Kubo-Greenwood kernel of Sec. 2 of Yang et al.

use super::dos::GAUSSIAN_REACH;
use super::layout::SIGMA_IMAG;
use super::prelude::*;
use super::split::{self, BySector, Per};
use crate::measure::PairMeasure;
use crate::measure::SAME_LEVEL;
use crate::measure::resolution::THERMAL_REACH;
use crate::measure::resolution::{PAIR_TOLERANCE, for_gaussian, for_pole, for_temperature};
use crate::measure::{ANY_ORDER, Clusters, Nodes};
use crate::numerics::Route;
use crate::solver::Components;
use errorfunctions::RealErrorFunctions;
use faer::c64;
use qcpipe_expr::keys::{LARGEST, between, fermi_level, temperature, width};
use qcpipe_expr::{fermi, gauss};
use rayon::prelude::*;
use serde_json::json;
use std::f64::consts::{PI, SQRT_2, TAU};

/// This tolerance is loose, since poles are weighted by their residues, which a bound on the coefficients overstates.
pub(super) const POLE_TOLERANCE: f64 = 1e-2;
/// Errors are measured against at least this many e²/h, in case all photon energies lie below a gap.
pub(super) const LEAST_SCALE: f64 = 0.01;
/// Two levels within this share of kT take the slope of the Fermi function, where its difference would lose digits.
pub(super) const DEGENERATE: f64 = 1e-5;

/// The complex optical conductivity.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Optical {
    /// The photon energies. Zero gives the DC value.
    #[schemars(transform = between(0, LARGEST).unit(Unit::Energy).several().or(json!({"from": 0, "to": 6, "step": 0.05})))]
    omega: Vec<f64>,
    /// The Fermi level.
    #[schemars(transform = fermi_level().or(0))]
    fermi: f64,
    /// k_B·T. Zero stands for the lowest that the order resolves.
    #[schemars(transform = temperature())]
    kt: f64,
    /// The standard deviation of the Gaussian that each transition is given.
    #[schemars(transform = width().or(0.1))]
    width: f64,
    /// One element of the tensor, with the current along its first axis. If left out, it is the mean of the diagonal.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    component: Option<Element>,
    /// Gives each sector, such as each spin, or each sheet of moiré layers its own rows.
    by: Option<BySector>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema, strum_macros::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
enum Element {
    Xx,
    Xy,
    Xz,
    Yx,
    Yy,
    Yz,
    Zx,
    Zy,
    Zz,
}

/// The Hall conductivity.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Hall {
    /// The Fermi levels.
    #[schemars(transform = fermi_level().several().or(0))]
    fermi: Vec<f64>,
    /// k_B·T. Zero stands for the lowest that the order resolves.
    #[schemars(transform = temperature())]
    kt: f64,
    /// γ, the half width of each transition.
    #[schemars(transform = width().or(0.05))]
    damping: f64,
    /// Gives each sector, such as each spin, or each sheet of moiré layers its own rows.
    by: Option<BySector>,
    /// The name of a matrix O in [model.operators], or "sx", "sy" or "sz" on the `sp` model. The first current is then {O, J}/2.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    operator: Option<String>,
}

/// Returns the kT to use. No order resolves a sharp step, so zero stands for the lowest that the stored order does.
fn resolved(kt: f64, pairs: &dyn PairMeasure, diagnostics: &mut Diagnostics) -> f64 {
    if pairs.order() == ANY_ORDER {
        return kt.max(SAME_LEVEL * pairs.bounds().half_width);
    }
    if kt > 0.0 {
        diagnostics.correlation_order(pairs.order(), for_temperature(pairs.bounds(), kt, POLE_TOLERANCE));
        return kt;
    }
    let lowest = for_temperature(pairs.bounds(), 1.0, POLE_TOLERANCE) / pairs.order() as f64;
    diagnostics.note(format!("kt = 0 is taken as {lowest:.1e} eV, the lowest that order {} resolves", pairs.order()));
    lowest
}

/// Asks for the order and the mesh that transitions of this width need at this temperature, and returns the kT to use.
pub(super) fn diagnose(
    measures: PairMeasures<'_>,
    pairs: &dyn PairMeasure,
    [width, kt]: [f64; 2],
    diagnostics: &mut Diagnostics,
) -> f64 {
    let needed = for_gaussian(pairs.bounds(), width, PAIR_TOLERANCE);
    diagnostics.gaussian(Moment::Pair, pairs.order(), needed, 1.0);
    let (kt, structure) = (resolved(kt, pairs, diagnostics), measures.structure());
    let at_the_level = for_temperature(pairs.bounds(), kt, POLE_TOLERANCE).max(needed);
    let peak = kubo_factor(structure) / structure.dimension() as f64 * gauss(0.0, 0.0, width) / (4.0 * kt);
    let unseen = measures.unseen(at_the_level, peak);
    diagnostics.unseen(if unseen > 0.0 { unseen * pairs.sizes()[1] } else { 0.0 });
    kt
}

pub(super) fn kubo_factor(structure: &Structure) -> f64 {
    2.0 * PI * PI * structure.density()
}

impl Optical {
    fn axes(&self) -> Option<[usize; 2]> {
        self.component.map(|own| [own as usize / 3, own as usize % 3])
    }

    /// Gathers each transition as a weight on the difference of its energies. `level` is without the sector's shift.
    fn transitions(&self, pairs: &dyn PairMeasure, factors: &[f64], [level, kt]: [f64; 2]) -> Nodes {
        let reach = 2.0 * pairs.bounds().half_width;
        Nodes::gather([-reach, reach], self.width, pairs.count(), |add| {
            pairs.each_block(factors, false, &mut |energies, weights| {
                let f: Vec<f64> = energies.iter().map(|&e| fermi(e, level, kt)).collect();
                for ((j, k), weight) in weights.indexed_iter() {
                    let (step, mean) = (energies[k] - energies[j], f[j].midpoint(f[k]));
                    let slope =
                        if step.abs() < DEGENERATE * kt { mean * (1.0 - mean) / kt } else { (f[j] - f[k]) / step };
                    if slope != 0.0 {
                        add(step, weight * slope);
                    }
                }
            });
        })
    }

    /// Returns the response of these transitions at one photon energy.
    fn response(&self, transitions: &Clusters, omega: f64) -> c64 {
        let (width, scaled) = (self.width, |step: f64| (omega - step) / (SQRT_2 * self.width));
        let absorbed =
            transitions.nodes.integrate_near(omega, GAUSSIAN_REACH * width, 0.0, |step| gauss(step, omega, width));
        let reactive = transitions.integrate(omega, |step| scaled(step).dawson());
        c64::new(absorbed, SQRT_2 / (PI * width) * reactive)
    }
}

impl Kind for Optical {
    fn layout(&self) -> Layout {
        let omega = Heading::new(Role::Place, "omega", "Photon energy ħω").unit(Unit::Energy);
        let symbol = self.component.map_or("σ".into(), |own| format!("σ, {}", <&str>::from(own)));
        let title = if self.component.is_some() { format!("Re {symbol}") } else { "Optical conductivity σ".into() };
        let role = if self.component.is_some() { Role::Value } else { Role::Detail };
        let parts =
            [Heading::new(Role::Value, "sigma", &title), Heading::new(role, SIGMA_IMAG, &format!("Im {symbol}"))];
        let [sigma, imag] = parts.map(|own| own.unit(Unit::Conductance));
        Layout::new(View::Response { x: "omega", y: "sigma" }, [omega, sigma, imag])
    }

    fn needs(&self) -> Needs {
        let components = self.axes().map_or(Components::Longitudinal, |[i, j]| Components::Element(i, j));
        let needs = Needs::pairs(components).charge(Charge::Carried).by(self.by).rows("omega", self.omega.len());
        // Levels have no lowest temperature, and at zero they would miss the Fermi surface.
        let route = Some(Route::Moments).filter(|_| self.kt == 0.0);
        Needs { route, takes_tensor: self.component.is_some(), ..needs.width("width", self.width).temperature(self.kt) }
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        let dimension = structure.dimension();
        if self.axes().is_some_and(|[i, j]| i.max(j) >= dimension) {
            let hint =
                ["its one component is \"xx\"", "its components are \"xx\", \"xy\", \"yx\" and \"yy\""][dimension - 1];
            return Err(Error::at("component", format!("this structure has only {dimension} dimension(s)")).hint(hint));
        }
        structure.check_density()
    }
}

impl OfMeasures<2> for Optical {
    /// A symmetry can make an element off the diagonal vanish, so that is measured as `hall` is.
    fn scale(&self, _: PairMeasures<'_>, largest: f64) -> Result<f64> {
        Ok(largest.max(if self.axes().is_some_and(|[i, j]| i != j) { 1.0 } else { LEAST_SCALE }))
    }

    fn evaluate(&self, measures: PairMeasures<'_>, diagnostics: &mut Diagnostics) -> Result<Table> {
        split::by_sector(measures.sectors(), self.by, Per::Area, diagnostics, |sectors, diagnostics| {
            let (mut sigma, factor) = (vec![c64::ZERO; self.omega.len()], kubo_factor(measures.structure()));
            for sector in sectors {
                let (pairs, level) = (measures.mean(sector)?, self.fermi - measures.sectors()[sector].shift);
                let kt = diagnose(measures, &*pairs, [self.width, self.kt], diagnostics);
                let parts = measures.factors(sector, self.axes()).into_iter().zip([c64::ONE, c64::I]);
                for (factors, phase) in parts.filter(|(factors, _)| factors.iter().any(|&own| own != 0.0)) {
                    let transitions = Clusters::new(self.transitions(&*pairs, &factors, [level, kt]));
                    let at = |omega| factor * phase * self.response(&transitions, omega);
                    // Im σ is odd in ω, which a truncated basis keeps only roughly.
                    sigma.par_iter_mut().zip(&self.omega).for_each(|(sigma, &omega)| {
                        let (own, mirrored) = (at(omega), at(-omega));
                        *sigma += c64::new(own.re, (own.im - mirrored.im) / 2.0);
                    });
                }
            }
            let table =
                Table::default().float("omega", self.omega.clone()).float("sigma", sigma.iter().map(|own| own.re));
            Ok(table.float(SIGMA_IMAG, sigma.iter().map(|own| own.im)))
        })
    }

    /// The uncertainty is that of the complex number. Without a `component` the tolerance is for the absorption alone.
    fn with_uncertainty(
        &self,
        table: Table,
        comparer: &Comparer<'_, 2>,
        diagnostics: &mut Diagnostics,
    ) -> Result<Table> {
        let (held, scale) = comparer.of_values(&table)?;
        comparer.hold(&held, scale, diagnostics)?;
        let (errors, _) = comparer.of_columns(&table, &["sigma", SIGMA_IMAG])?;
        Ok(super::uncertainty::added(table, &errors))
    }
}

impl Kind for Hall {
    fn layout(&self) -> Layout {
        let sigma = Heading::new(Role::Value, "sigma_xy", "Hall conductivity σxy").unit(Unit::Conductance);
        Layout::new(View::Response { x: "fermi", y: "sigma_xy" }, [Heading::fermi(Role::Place), sigma])
    }

    fn needs(&self) -> Needs {
        let needs = Needs::pairs(Components::Hall)
            .charge(Charge::Carried)
            .by(self.by)
            .operator(&self.operator)
            .rows("fermi", self.fermi.len());
        needs.width("damping", self.damping).temperature(self.kt)
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        structure.check_density()
    }
}

impl OfMeasures<2> for Hall {
    fn scale(&self, measures: PairMeasures<'_>, _: f64) -> Result<f64> {
        Ok(measures.sectors().operator_size.unwrap_or(1.0))
    }

    fn evaluate(&self, measures: PairMeasures<'_>, diagnostics: &mut Diagnostics) -> Result<Table> {
        if measures.structure().has_open_ends() {
            diagnostics.note(
                "with open ends the edge states cancel the bulk's σ_xy, in part or in whole; for the bulk's, take `marker`, `bott` or a periodic sample",
            );
        }
        split::by_sector(measures.sectors(), self.by, Per::Area, diagnostics, |sectors, diagnostics| {
            let (mut sigma, views) = (vec![0.0; self.fermi.len()], measures.sectors());
            for sector in sectors {
                let (pairs, view) = (measures.mean(sector)?, &views[sector]);
                diagnostics.correlation_order(pairs.order(), for_pole(pairs.bounds(), self.damping, POLE_TOLERANCE));
                let (kt, range) =
                    (resolved(self.kt, &*pairs, diagnostics), [-1.0, 1.0].map(|end| pairs.bounds().energy(end)));
                // K is linear in f, so one pass leaves a weight per energy that serves every Fermi level.
                let net = Nodes::gather(range, kt, pairs.count() / 2, |add| {
                    pairs.each_block(&[1.0], false, &mut |energies, weights| {
                        let mut net = vec![0.0; energies.len()];
                        for ((j, k), weight) in weights.indexed_iter().filter(|((j, k), _)| j != k) {
                            let term = weight / (2.0 * ((energies[j] - energies[k]).powi(2) + self.damping.powi(2)));
                            net[j] += term;
                            net[k] -= term;
                        }
                        energies.iter().zip(net).for_each(|(&energy, weight)| add(energy, weight));
                    });
                });
                let factor = TAU * measures.structure().density() * if view.conjugate { 1.0 } else { -1.0 };
                for (sigma, level) in sigma.iter_mut().zip(self.fermi.iter().map(|level| level - view.shift)) {
                    *sigma += factor * net.integrate_near(level, THERMAL_REACH * kt, 1.0, |e| fermi(e, level, kt));
                }
            }
            Ok(Table::default().float("fermi", self.fermi.clone()).float("sigma_xy", sigma))
        })
    }
}
