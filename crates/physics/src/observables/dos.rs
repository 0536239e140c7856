//! The density of states Σ_n c_n(E) μ_n, of the mesh average or of each k-point.
//! The local density of states and its mean are those of Secs. 3.1 and 3.2 of Yang et al.

use super::layout::momentum_columns;
use super::lines;
use super::prelude::*;
use super::split::{self, BySector, Per};
use super::typical::{self, TYPICAL};
use crate::measure::Measure;
use crate::measure::chebyshev::{coefficients, jackson_peak, node_count, node_energies};
use crate::measure::resolution::{TOLERANCE, for_gaussian, for_pole, jackson_width};
use crate::numerics::Route;
use ndarray::Array1;
use ndarray::s;
use qcpipe_expr::gauss;
use qcpipe_expr::keys::{between, energy, key, width};
use rayon::prelude::*;
use std::f64::consts::{PI, SQRT_2};

/// A Gaussian is below 10⁻¹⁷ of its peak this many widths out.
pub const GAUSSIAN_REACH: f64 = 9.0;

/// Shifted energies are told apart to this many bits of the half width.
const GRAIN_BITS: f64 = 46.0;

/// Errors are measured against at least this share of the mean density, in case all energies lie in a gap.
const LEAST_SCALE: f64 = 0.01;

/// The density of states per site, and its integral.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Dos {
    #[serde(flatten)]
    pub density: Density,
    /// Splits the result, with values per site of each class.
    pub by: Option<By>,
    /// With true, it adds the geometric mean of the sites' local DOS, which falls to zero where states are localised.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[schemars(transform = key().or(false))]
    pub typical: bool,
}

/// The spectral weight at each momentum of the mesh.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Spectral {
    #[serde(flatten)]
    density: Density,
    /// Makes the colours of its bands or its grid logarithmic over this many decades, to show faint replicas. The table is the same.
    #[serde(skip_serializing)]
    #[schemars(transform = between(1, 12))]
    decades: Option<f64>,
    /// With true, it lists the energy and the weight of each band, and draws them as lines. That takes a crystal, and needs no `energy` or `width`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[schemars(transform = key().or(false))]
    lines: bool,
    /// Gives each sector, such as each spin, or each sheet of moiré layers its own rows.
    by: Option<BySector>,
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Density {
    /// The energies; round ones that cover the spectrum if left out.
    #[schemars(transform = energy().several())]
    pub energy: Option<Vec<f64>>,
    /// A Gaussian's standard deviation or a Lorentzian's half width. Jackson's kernel ignores it.
    #[schemars(transform = width().or(0.1))]
    pub width: f64,
    /// The shape that each level is given.
    #[schemars(transform = key().or("gaussian"))]
    pub kernel: Broadening,
    /// The name of a matrix O in [model.operators], or "sx", "sy" or "sz" on the `sp` model. Each state then counts with ⟨O⟩.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub operator: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Broadening {
    Gaussian,
    Lorentzian,
    Jackson,
}

impl Kind for Dos {
    fn layout(&self) -> Layout {
        let idos = Heading::new(Role::Detail, "idos", "States below").unit(Unit::States);
        let mut layout = Layout::new(View::Density, [Heading::energy(Role::Place), Heading::dos(Role::Value), idos]);
        let typical = Heading { unit: layout.columns[1].unit, ..Heading::new(Role::Value, TYPICAL, "Typical DOS") };
        layout.columns.extend(self.typical.then_some(typical));
        layout
    }

    fn needs(&self) -> Needs {
        Needs { single_sites: self.typical, ..self.density.needs().by(self.by) }
    }

    fn check(&self) -> Result<()> {
        if self.typical && self.by.is_some() {
            return Err(Error::at("by", "the typical DOS is a mean over all sites, and cannot be split")
                .hint("add a second observable for the split"));
        }
        if self.typical && self.density.operator.is_some() {
            return Err(Error::at("operator", "the typical DOS is a geometric mean, which needs positive densities")
                .hint("add a second observable for the operator"));
        }
        Ok(())
    }
}

impl OfMeasures for Dos {
    fn scale(&self, measures: Measures<'_>, largest: f64) -> Result<f64> {
        Ok(largest.max(least_scale(measures)?))
    }

    fn evaluate(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<Table> {
        let energies = self.density.energies(measures)?;
        let is_of_all_sites = self.typical && measures.is_finite();
        let table = split::table(measures, if is_of_all_sites { Some(By::Site) } else { self.by }, |part| {
            let (mut dos, mut idos) = (Array1::zeros(energies.len()), Array1::zeros(energies.len()));
            for (measure, shift) in part.measures {
                self.density.diagnose(measures, measure.bounds(), diagnostics)?;
                dos += &self.density.apply(&*measure, &energies, shift, false);
                if !measures.is_altered() {
                    idos += &self.density.apply(&*measure, &energies, shift, true);
                }
            }
            let typical = (self.typical && !is_of_all_sites)
                .then(|| self.density.typical(measures, &energies, &dos.to_vec(), diagnostics));
            let table = Table::default().float("energy", energies.clone()).float("dos", dos).float("idos", idos);
            Ok(typical.transpose()?.into_iter().fold(table, |table, own| table.float(TYPICAL, own)))
        })?;
        if is_of_all_sites {
            typical::of_all_sites(&table, energies, self.density.peak(measures, diagnostics)?)
        } else {
            Ok(table)
        }
    }
}

impl Kind for Spectral {
    fn layout(&self) -> Layout {
        if self.lines {
            let [band, weight] = [(Role::Place, "band", "Band"), (Role::Detail, "weight", "Weight")]
                .map(|(role, name, title)| Heading::new(role, name, title));
            return Layout { view: View::Bands, ..Layout::local([band, Heading::energy(Role::Value), weight]) };
        }
        let weight = Heading::new(Role::Value, "weight", "Spectral weight").unit(Unit::PerEnergy);
        Layout { decades: self.decades, ..Layout::local([Heading::energy(Role::Place), weight]) }
    }

    fn needs(&self) -> Needs {
        let of_lines =
            Needs { route: Some(Route::Levels), ..Needs::moments().operator(&self.density.operator).rows("lines", 20) };
        Needs { local: true, ..if self.lines { of_lines } else { self.density.needs() }.by(self.by) }
    }

    fn check(&self) -> Result<()> {
        if self.decades.is_some() && self.density.operator.is_some() {
            return Err(Error::at("decades", "with an operator the weights have a sign, which no logarithm shows")
                .hint("leave it out"));
        }
        Ok(())
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        if !self.lines || structure.hidden_dimension() == 0 {
            return Ok(());
        }
        Err(Error::at("lines", "only a crystal has bands that can be numbered")
            .hint("leave it out, for a map of the spectral weight"))
    }
}

impl OfMeasures for Spectral {
    fn scale(&self, measures: Measures<'_>, largest: f64) -> Result<f64> {
        if self.lines {
            return Ok(measures.span()?.half_width);
        }
        Ok(largest.max(least_scale(measures)?))
    }

    fn evaluate(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<Table> {
        if self.lines {
            return split::by_sector(measures.sectors(), self.by, Per::Site, diagnostics, |sectors, _| {
                lines::table(measures, sectors)
            });
        }
        let energies = &self.density.energies(measures)?;
        split::by_sector(measures.sectors(), self.by, Per::Site, diagnostics, |sectors, diagnostics| {
            let weights = measures.sum_by_point(sectors, energies.len(), |bounds| {
                self.density.diagnose(measures, bounds, diagnostics)?;
                Ok(move |point: &dyn Measure| Ok(self.density.apply(point, energies, 0.0, false)))
            })?;
            let table = momentum_columns(&measures.images(0)?, energies.len());
            Ok(table.float("energy", energies.iter().copied().cycle().take(weights.len())).float("weight", weights))
        })
    }
}

fn mean_density(measures: Measures<'_>) -> Result<f64> {
    Ok(measures.sectors().weight() / (2.0 * measures.span()?.half_width))
}

/// With an operator the states may cancel, while their errors stay those of the plain density.
fn least_scale(measures: Measures<'_>) -> Result<f64> {
    Ok(mean_density(measures)? * if measures.sectors().operator_size.is_some() { 1.0 } else { LEAST_SCALE })
}

impl Density {
    fn needs(&self) -> Needs {
        let needs =
            Needs::moments().operator(&self.operator).rows("energy", self.energy.as_ref().map_or(1000, Vec::len));
        match self.kernel {
            Broadening::Jackson => Needs { truncation: Truncation::Defines, ..needs },
            Broadening::Gaussian | Broadening::Lorentzian => needs.width("width", self.width),
        }
    }

    fn diagnose(&self, measures: Measures<'_>, bounds: Bounds, diagnostics: &mut Diagnostics) -> Result<()> {
        let (order, peak) = (measures.order(), measures.sectors().weight() * gauss(0.0, 0.0, self.width));
        diagnostics.unseen(measures.unseen(for_gaussian(bounds, self.width, TOLERANCE), peak));
        match self.kernel {
            Broadening::Gaussian => {
                let needed = for_gaussian(bounds, self.width, TOLERANCE);
                diagnostics.gaussian(Moment::Single, order, needed, mean_density(measures)?);
            }
            Broadening::Lorentzian => diagnostics.order(order, for_pole(bounds, self.width, TOLERANCE)),
            Broadening::Jackson => {}
        }
        Ok(())
    }

    /// Returns the broadened density at each energy minus `shift`, or its integral up to there.
    fn apply(&self, measure: &dyn Measure, energies: &[f64], shift: f64, integrated: bool) -> Array1<f64> {
        let (nodes, below, width) = (measure.nodes(self.width), f64::from(integrated), self.width);
        let at = |centre: f64| match self.kernel {
            Broadening::Gaussian => nodes.integrate_near(centre, GAUSSIAN_REACH * width, below, |e| {
                if integrated { libm::erfc((e - centre) / (SQRT_2 * width)) / 2.0 } else { gauss(e, centre, width) }
            }),
            Broadening::Lorentzian => nodes.integrate_near(centre, f64::INFINITY, below, |e| {
                let x = (centre - e) / width;
                if integrated { 0.5 + x.atan() / PI } else { 1.0 / (PI * width * (1.0 + x * x)) }
            }),
            Broadening::Jackson => measure.sharpest(centre)[usize::from(integrated)],
        };
        if shift == 0.0 {
            return energies.par_iter().with_min_len(64).map(|&energy| at(energy)).collect::<Vec<_>>().into();
        }
        // A sweep of the shift comes back to the same energies again and again, but for their last few bits.
        let grain = (measure.bounds().half_width.log2().floor() - GRAIN_BITS).exp2();
        let centres: Vec<f64> = energies.iter().map(|energy| ((energy - shift) / grain).round() * grain).collect();
        measure.memos().densities.each([width, f64::from(2 * self.kernel as u8) + below], &centres, at).into()
    }

    fn typical(
        &self,
        measures: Measures<'_>,
        energies: &[f64],
        mean: &[f64],
        diagnostics: &mut Diagnostics,
    ) -> Result<Vec<f64>> {
        let (order, width) = (measures.order(), self.width);
        let series = |bounds: Bounds, centre: f64| {
            let of_shape = |shape: &dyn Fn(f64) -> f64| {
                coefficients(Array1::from(node_energies(bounds, node_count(order))).mapv(shape).view())
                    .slice_move(s![..order])
            };
            match self.kernel {
                Broadening::Gaussian => of_shape(&|e| gauss(e, centre, width)),
                Broadening::Lorentzian => of_shape(&|e| width / PI / ((e - centre).powi(2) + width * width)),
                Broadening::Jackson => jackson_peak(bounds, order, centre),
            }
        };
        typical::dos(measures, energies, mean, self.peak(measures, diagnostics)?, series)
    }

    /// Returns the height of one level, and asks for the order that shows the least share of it that `typical` counts.
    fn peak(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<f64> {
        let (order, span) = (measures.order(), measures.span()?);
        if self.kernel == Broadening::Gaussian {
            diagnostics.order(order, for_gaussian(span, self.width, typical::FLOOR / 10.0));
        }
        Ok(gauss(0.0, 0.0, if self.kernel == Broadening::Jackson { jackson_width(span, order) } else { self.width }))
    }

    /// Returns the given energies, or else round ones that cover the spectrum and its tails, several to a width.
    fn energies(&self, measures: Measures<'_>) -> Result<Vec<f64>> {
        if let Some(energies) = &self.energy {
            return Ok(energies.clone());
        }
        let span = measures.span()?;
        let (low, high) = (span.energy(-1.0), span.energy(1.0));
        let width = match self.kernel {
            Broadening::Gaussian | Broadening::Lorentzian => self.width,
            Broadening::Jackson => jackson_width(span, measures.order()),
        };
        let largest_step = (width / 4.0).max((high - low) / 5000.0);
        let decade = 10f64.powf(-largest_step.log10().floor());
        let step = [5.0, 2.0].into_iter().find(|step| step / decade <= largest_step).unwrap_or(1.0);
        let [first, last] = [low - 5.0 * width, high + 5.0 * width].map(|edge| (edge * decade / step).round() as i64);
        Ok((first..=last).map(|i| i as f64 * step / decade).collect())
    }
}
