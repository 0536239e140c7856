//! The measures of a solved system, as an observable reads them: as they were computed, or altered to show their errors.

mod alteration;
mod classes;
mod memory;
mod storage;

use crate::bands::{Bands, Flux};
use crate::discretisation::Missed;
use crate::discretisation::Starts;
use crate::measure::Peak;
use crate::measure::SplitMoments;
use crate::measure::{ANY_ORDER, LevelMeasure, LevelPairs, PairIntegrand, Selection};
use crate::numerics::Route;
use crate::solver::{lanczos, levels};
pub use classes::Portion;
pub use memory::Memory;
use ndarray::Axis;
use rayon::prelude::*;
pub use storage::{Assess, Named, Sample, Scannable, SetId, Solved, Storage};

use crate::accuracy::{Accuracy, Alteration, Comparison, Moment, altered};
use crate::discretisation::Image;
use crate::measure::{ChebyshevMeasure, ChebyshevPairs, Expansion, Measure, PairExpansion, PairMeasure};
use crate::operator::{Bounds, Precision};
use crate::system::Sectors;
use ndarray::{Array1, Array2};
use qcpipe_base::Result;
use qcpipe_geometry::Structure;
use std::ops::Range;
use std::sync::Arc;

/// Gives the measure of each sector over one energy, or over two.
#[derive(Clone, Copy)]
pub struct Measures<'a, const ENERGIES: usize = 1> {
    storage: &'a dyn Storage,
    solved: Solved<'a>,
    alteration: Option<Alteration>,
}

pub type PairMeasures<'a> = Measures<'a, 2>;

/// A sector's measure comes with the energy by which it is to be shifted.
pub type Shifted = (Arc<dyn Measure>, f64);

impl<'a, const ENERGIES: usize> Measures<'a, ENERGIES> {
    pub const MOMENT: Moment = if ENERGIES == 1 { Moment::Single } else { Moment::Pair };

    pub fn of(storage: &'a dyn Storage) -> Result<Self> {
        Ok(Self { storage, solved: storage.solved(Self::MOMENT)?, alteration: None })
    }

    pub fn structure(&self) -> &'a Structure {
        self.solved.system.workload.structure()
    }

    pub fn sectors(&self) -> &'a Sectors {
        &self.solved.system.sectors
    }

    pub fn accuracy(&self) -> Accuracy {
        self.solved.accuracy
    }

    pub fn comparisons(&self) -> impl Iterator<Item = Comparison> {
        self.solved.comparisons.iter().copied()
    }

    pub fn altered(self, alteration: Alteration) -> Self {
        Self { alteration: Some(alteration), ..self }
    }

    /// Only the values of altered measures are compared, so an observable may skip its costly details.
    pub fn is_altered(&self) -> bool {
        self.alteration.is_some()
    }

    pub fn route(&self) -> Route {
        self.solved.numerics.route
    }

    pub fn order(&self) -> usize {
        if self.route() != Route::Moments {
            return ANY_ORDER;
        }
        let order = self.solved.numerics.request.order;
        self.alteration.map_or(order, |alteration| alteration.order(order))
    }

    /// Returns what a kernel may hold between the levels of a mesh, given its `peak` and the order that it `needed`.
    /// A feature that no point of four meshes meets is unlikely to cover more of the zone than one point does.
    pub fn unseen(&self, needed: f64, peak: f64) -> f64 {
        let is_sampled = self.route() == Route::Levels && !self.solved.numerics.local && !self.is_finite();
        if is_sampled && needed > self.mesh_points() { peak / self.mesh_points() } else { 0.0 }
    }

    /// Does the same for a user's kernel, whose peak does no harm if it lies in a gap.
    pub fn unseen_of(&self, needed: f64, peak: Peak) -> Result<f64> {
        let (unseen, mut is_in_band) = (self.unseen(needed, peak.height), [false; 2]);
        for (sector, view) in self.sectors().iter().enumerate().filter(|_| unseen > 0.0) {
            for band in self.storage.levels(self.set(sector))?.energies.columns() {
                let [low, high] =
                    [f64::min, f64::max].map(|pick| band.iter().copied().reduce(pick).unwrap_or_default());
                (0..2).for_each(|end| is_in_band[end] |= (low..=high).contains(&(peak.energies[end] - view.shift)));
            }
        }
        Ok(if is_in_band == [true; 2] { unseen } else { 0.0 })
    }

    pub fn is_finite(&self) -> bool {
        self.solved.numerics.discretisation.is_finite()
    }

    /// Says whether its gaps are exact, as those of a crystal's bands and of a diagonalised sample are.
    pub fn has_exact_gaps(&self) -> bool {
        self.has_bands() || (self.is_finite() && self.route() == Route::Levels)
    }

    /// Says whether the system is a crystal whose bands give its gaps.
    pub fn has_bands(&self) -> bool {
        self.solved.numerics.discretisation.has_bands_on(self.structure())
    }

    /// Returns a sector's bands, without its shift.
    pub fn bands(&self, sector: usize) -> Result<Arc<Bands>> {
        self.storage.bands(sector)
    }

    /// Returns the most that its cells miss of any sector's H, or that those of the run do which judges its basis.
    pub fn missed(&self) -> Result<Missed> {
        let run = self.comparisons().position(|comparison| comparison.is_other_basis());
        self.sectors().all().try_fold(Missed::default(), |most, sector| {
            let own = self.storage.missed(SetId { moment: Self::MOMENT, run, sector })?;
            Ok(Missed { variance: own.variance.max(most.variance), mean: own.mean.max(most.mean) })
        })
    }

    /// Returns the levels of a sector at all points, if it is diagonalised.
    pub fn levels(&self, sector: usize) -> Result<Option<Selection>> {
        let levels = (self.route() == Route::Levels).then(|| self.storage.levels(self.set(sector))).transpose()?;
        Ok(levels.map(|levels| Selection { levels, point: None, factor: self.factor(sector) }))
    }

    /// Returns what an operator multiplies a sector's stored moments by.
    fn factor(&self, sector: usize) -> f64 {
        self.sectors()[sector].factor.unwrap_or(1.0)
    }

    /// Returns the bounds of a sector, its shift included.
    pub fn bounds(&self, sector: usize) -> Result<Bounds> {
        let bounds = match self.route() {
            Route::Moments | Route::Levels => self.storage.bounds(self.set(sector))?,
            Route::Bands => lanczos::with_margin(self.bands(sector)?.span(), levels::MARGIN),
        };
        Ok(bounds.shifted(self.sectors()[sector].shift))
    }

    /// Returns those of all sectors together, which no alteration changes.
    pub fn span(&self) -> Result<Bounds> {
        let (mut low, mut high) = (f64::MAX, f64::MIN);
        for sector in self.sectors().all() {
            let bounds = Self { alteration: None, ..*self }.bounds(sector)?;
            (low, high) = (low.min(bounds.energy(-1.0)), high.max(bounds.energy(1.0)));
        }
        Ok(Bounds::between(low, high))
    }

    /// Returns the share of a result's scale that round-off leaves uncertain in any precision.
    pub fn floor(&self) -> f64 {
        self.solved.numerics.floor()
    }

    /// Returns the order to which a kernel is expanded. Levels only ask a series how sharp the kernel is.
    pub fn expanded_order(&self, stored: usize) -> usize {
        if self.route() == Route::Moments { stored } else { 16 }
    }

    /// Returns how many times the usual round-off of single precision they have, or zero if double was asked for.
    pub fn rounding(&self) -> Result<f64> {
        let mut rounded = self.sectors().all().filter(|_| self.solved.numerics.request.precision == Precision::Single);
        rounded.try_fold(0.0, |most, sector| Ok(self.storage.rounding(self.set(sector))?.max(most)))
    }

    /// Counts the points of the mesh, before any symmetry is used.
    pub fn mesh_points(&self) -> f64 {
        self.solved.system.workload.mesh_points(self.solved.numerics)
    }

    pub fn has_open_numerics(&self) -> bool {
        self.solved.numerics.open.any()
    }

    /// Lists each point of the mesh as the image of a computed one.
    pub fn images(&self, sector: usize) -> Result<Arc<Vec<Image>>> {
        self.storage.images(self.set(sector))
    }

    /// Returns the set that is read, or that an alteration starts from.
    fn set(&self, sector: usize) -> SetId {
        SetId { moment: Self::MOMENT, run: self.alteration.and_then(Alteration::run), sector }
    }
}

impl Measures<'_> {
    /// Returns a sector's mean over the mesh, without its shift.
    pub fn mean(&self, sector: usize) -> Result<Arc<dyn Measure>> {
        Ok(match self.levels(sector)? {
            Some(levels) => Arc::new(LevelMeasure::new(levels, 0, 1.0, 0.0)),
            None if self.sectors().operator_size.is_some() => {
                let own = self.altered_mean::<ChebyshevMeasure>(sector)?;
                Arc::new(ChebyshevMeasure::signed(own.bounds, own.moments.clone()))
            }
            None if self.solved.numerics.sampling().is_some_and(|own| own.starts == Starts::Sites) => {
                let own = self.altered_mean::<SplitMoments>(sector)?;
                let traces = Vec::from_iter((0..own.moments.nrows()).filter(|&row| Starts::Sites.is_trace(row)));
                let mean = own.moments.select(Axis(0), &traces).mean_axis(Axis(0));
                Arc::new(ChebyshevMeasure::new(own.bounds, mean.unwrap_or_default()))
            }
            None => self.altered_mean::<ChebyshevMeasure>(sector)?,
        })
    }

    /// Returns a sector's μ_n on each of the sites that were drawn, which are the same in every sector. The traces of
    /// the samples lie among them.
    pub fn of_single_sites(&self, sector: usize) -> Result<Arc<SplitMoments>> {
        self.altered_mean(sector)
    }

    pub fn means(&self) -> Result<Vec<Shifted>> {
        self.sectors().iter().enumerate().map(|(place, sector)| Ok((self.mean(place)?, sector.shift))).collect()
    }

    /// Sums a local quantity over some sectors, per site of theirs, with a row of `length` values for each point of the
    /// mesh. `map_of` gets each sector's bounds.
    pub fn sum_by_point<M: Fn(&dyn Measure) -> Result<Array1<f64>> + Sync>(
        &self,
        sectors: Range<usize>,
        length: usize,
        mut map_of: impl FnMut(Bounds) -> Result<M>,
    ) -> Result<Array2<f64>> {
        let mut sums = Array2::zeros((self.images(0)?.len(), length));
        for sector in sectors.clone() {
            let (map, shift) = (map_of(self.bounds(sector)?)?, self.sectors()[sector].shift);
            let values = match self.levels(sector)? {
                Some(levels) => each_point(&levels, |point| map(&LevelMeasure::new(point, 0, 1.0, shift)))?,
                None => self.map(sector, |point: &ChebyshevMeasure| map(point))?,
            };
            for (mut sum, image) in sums.outer_iter_mut().zip(self.images(sector)?.iter()) {
                sum += &values[image.source];
            }
        }
        Ok(sums / self.sectors().share(sectors))
    }

    /// Expands the observable's kernel once for these bounds. `expand` gets the order of the unaltered measures, and
    /// the highest of any altered ones.
    pub fn expansion(
        &self,
        bounds: Bounds,
        expand: impl FnOnce(usize, usize) -> Result<Expansion>,
    ) -> Result<Arc<Expansion>> {
        let Solved { memory, observable, numerics, .. } = self.solved;
        let order = self.expanded_order(numerics.request.order);
        memory.expansion(observable, bounds, order, || expand(order, altered::extended_order(order)))
    }
}

impl PairMeasures<'_> {
    /// Returns a sector's mean over the mesh, without its shift.
    pub fn mean(&self, sector: usize) -> Result<Arc<dyn PairMeasure>> {
        Ok(match self.levels(sector)? {
            Some(levels) => Arc::new(LevelPairs(levels, Default::default())),
            None => self.altered_mean::<ChebyshevPairs>(sector)?,
        })
    }

    /// Returns the factor of each stored combination in the real and in the imaginary part of an element of the tensor,
    /// or else of the mean of its diagonal.
    pub fn factors(&self, sector: usize, element: Option<[usize; 2]>) -> [Vec<f64>; 2] {
        let stored = self.solved.numerics.request.components;
        let [re, im] = stored.map(|own| own.factors(element, self.structure().dimension())).unwrap_or_default();
        let sign = if self.sectors()[sector].conjugate { -1.0 } else { 1.0 };
        [re, im.into_iter().map(|factor| sign * factor).collect()]
    }

    /// Integrates a kernel at each computed point of a sector.
    pub fn integrate_by_point(&self, sector: usize, kernel: &PairIntegrand<'_>) -> Result<Vec<Array1<f64>>> {
        match self.levels(sector)? {
            Some(levels) => each_point(&levels, |point| LevelPairs(point, Default::default()).integrate(kernel)),
            None => self.map(sector, |point: &ChebyshevPairs| point.integrate(kernel)),
        }
    }

    /// Returns the Chern number of this many of the lowest bands of a crystal's sector.
    pub fn flux(&self, sector: usize, bands: usize) -> Result<Flux> {
        self.storage.flux(sector, bands)
    }

    /// Says whether a real-space marker gives the Chern number, as it does on a patch.
    pub fn has_marker(&self) -> bool {
        self.solved.numerics.discretisation.basis.has_positions()
    }

    /// Returns Im⟨P X Q Y P⟩ for each random vector of a patch. `projector` gives the series of P on some bounds.
    pub fn marker(&self, sector: usize, projector: &dyn Fn(Bounds) -> Vec<f64>) -> Result<Array1<f64>> {
        self.storage.marker(self.set(sector), projector)
    }

    /// Expands the observable's kernel for these bounds and this order, unless that was done lately.
    pub fn expansion(
        &self,
        bounds: Bounds,
        expand: impl FnOnce() -> Result<PairExpansion>,
    ) -> Result<Arc<PairExpansion>> {
        self.solved.memory.pair_expansion(&format!("{} {bounds:?} {}", self.solved.observable, self.order()), expand)
    }
}

fn each_point(all: &Selection, map: impl Fn(Selection) -> Result<Array1<f64>> + Sync) -> Result<Vec<Array1<f64>>> {
    let at = |point| map(Selection { point: Some(point), ..all.clone() });
    (0..all.levels.shares.len()).into_par_iter().map(at).collect::<Vec<_>>().into_iter().collect()
}
