//! Puts a Hamiltonian together from matrices of formulas, and checks that it is Hermitian on every kind of site.

use super::coupling::{Coupling, Formulas, refuse_non_finite};
use super::{Block, Hamiltonian};
use qcpipe_base::{Error, Result};
use qcpipe_expr::{Expr, Parameters, Property, Question};
use qcpipe_geometry::{Sampler, Site, Tiling, Vector, Weight, negate};
use std::f64::consts::TAU;

/// A hop's formula may use these after the named parameters: the hop's components, its length and its angle about z.
pub const HOP_VARIABLES: [&str; 5] = ["dx", "dy", "r", "phi", "dz"];
/// No parameter may take these names. `dz` is not among them, so a parameter of that name hides the hop's component.
pub const RESERVED: [&str; 5] = ["dx", "dy", "r", "phi", "i"];

pub struct Assembly<'a> {
    tiling: &'a Tiling,
    parameters: &'a Parameters,
    size: usize,
    onsite: Coupling,
    /// This holds each forward t_z so far, and whether it was written for the backward hop.
    hops: Vec<Option<(Coupling, bool)>>,
    /// The sampler gives example sites, if the model's formulas depend on the site.
    sampler: Option<Sampler<'a>>,
}

impl<'a> Assembly<'a> {
    /// Starts an empty Hamiltonian of `size` orbitals. `formulas` must hold all that it will be given.
    pub fn new<'f>(
        tiling: &'a Tiling,
        parameters: &'a Parameters,
        size: usize,
        formulas: impl IntoIterator<Item = &'f Expr>,
    ) -> Result<Self> {
        let asking: Vec<&Expr> = formulas.into_iter().filter(|own| own.questions().next().is_some()).collect();
        let fits = |own: &&Expr| own.questions().all(|question| tiling.check_question(question).is_ok());
        let answerable: Vec<&Expr> = asking.iter().copied().filter(fits).collect();
        let sampler = (!asking.is_empty()).then(|| Sampler::new(tiling, &answerable, &[])).transpose()?;
        let onsite = Coupling::constant(Block::scalar(size, 0.0));
        Ok(Self { tiling, parameters, size, onsite, hops: vec![None; tiling.hops.len()], sampler })
    }

    fn sites(&self, hop: Option<usize>) -> Vec<Site> {
        self.sampler.as_ref().map_or_else(|| vec![Site::default()], |sampler| sampler.sites(hop))
    }

    fn coupling(&self, formulas: &Formulas, hop: Option<usize>, z: Vector) -> Result<Coupling> {
        formulas.iter().flatten().flat_map(Expr::questions).try_for_each(|own| self.tiling.check_question(own))?;
        let values: Vec<f64> =
            self.parameters.values().copied().chain([z.x, z.y, z.length(), z.y.atan2(z.x), z.z]).collect();
        Coupling::new(formulas, self.size, &values, hop)
    }

    /// Evaluates a coupling on each of the sites. Refuses one that is unbounded, or not periodic in the phases.
    fn checked(&self, coupling: &Coupling, sites: &[Site]) -> Result<Vec<Block>> {
        let blocks: Vec<Block> = sites.iter().map(|&site| coupling.at(self.tiling, site)).collect();
        for (block, &site) in blocks.iter().zip(sites).filter(|(block, _)| refuse_non_finite(block, "").is_err()) {
            let is_random = coupling.varying.iter().any(|part| part.weight.formula.is_random());
            let hint = is_random.then_some("H must be bounded; cut a long tail off, as in max(-30, min(30, …))");
            refuse_non_finite(block, &self.describe(&[coupling], site)).map_err(|error| error.or_hint(hint))?;
        }
        for weight in coupling.varying.iter().map(|part| &part.weight) {
            if self.tiling.scheme.internal_dimension > 0
                && !weight.is_of_patterns()
                && let Some(peak) = weight.peak(self.tiling, sites)
            {
                refuse_non_finite(&coupling.at(self.tiling, peak), &self.describe(&[coupling], peak))
                    .map_err(|error| error.hint("H must be bounded; soften a pole, as in x/(x^2 + 0.01) for 1/x"))?;
            }
            for (phase, site) in
                (0..self.tiling.modulations.len()).flat_map(|phase| sites.iter().map(move |site| (phase, site)))
            {
                let mut turned = *site;
                turned.phases[phase] += TAU;
                let [here, there] = [*site, turned].map(|site| weight.at(self.tiling, site));
                if (here - there).abs() > 1e-6 * (1.0 + here.abs()) {
                    return Err(Error::input(format!("a formula changes when phase{} grows by 2π", phase + 1))
                        .hint("in place of cos(phase1/2), halve the wave vector and write cos(phase1)"));
                }
            }
        }
        Ok(blocks)
    }

    /// Describes what the formulas of some couplings see on a site, as the end of an error message.
    fn describe(&self, couplings: &[&Coupling], site: Site) -> String {
        let mut answers: Vec<String> = Vec::new();
        for weight in couplings.iter().flat_map(|own| &own.varying).map(|part| &part.weight) {
            for question @ Question { property, far } in weight.formula.questions() {
                let end =
                    weight.hop_in(self.tiling).filter(|_| far).map_or(site, |hop| self.tiling.stepped(site, hop.index));
                let digits = if matches!(property, Property::Internal(_) | Property::Phase(_) | Property::Draw(_)) {
                    3
                } else {
                    0
                };
                let asked = Weight { formula: Expr::asking(property), imaginary: false, ..weight.clone() };
                let answer = format!("{question} = {:.digits$}", asked.at(self.tiling, end));
                if !answers.contains(&answer) {
                    answers.push(answer);
                }
            }
        }
        answers.truncate(6);
        if answers.is_empty() { String::new() } else { format!(" where {}", answers.join(", ")) }
    }

    pub fn set_onsite(&mut self, formulas: &Formulas) -> Result<()> {
        let (onsite, sites) = (self.coupling(formulas, None, Vector::ZERO)?, self.sites(None));
        let blocks = self.checked(&onsite, &sites)?;
        if let Some(place) = first_difference(&blocks, &blocks.iter().map(Block::adjoint).collect::<Vec<_>>()) {
            let message = format!("the matrix is not Hermitian{}", self.describe(&[&onsite], sites[place]));
            return Err(Error::input(message).hint("entry (j, i) must be the complex conjugate of entry (i, j)"));
        }
        self.onsite = onsite.map(|block| block.combined(0.5, &block.adjoint(), 0.5));
        Ok(())
    }

    /// Sets the matrix of a hop, or with `backwards` of its reverse. `hint` is shown if it contradicts an earlier one.
    pub fn add(&mut self, place: usize, backwards: bool, formulas: &Formulas, hint: &str) -> Result<()> {
        let (hop, sites) = (&self.tiling.hops[place], self.sites(Some(place)));
        let written = self.coupling(formulas, Some(place), hop.physical * (if backwards { -1.0 } else { 1.0 }))?;
        let forward = if backwards { written.reversed() } else { written };
        let blocks = self.checked(&forward, &sites)?;
        let Some((earlier, earlier_backwards)) = &self.hops[place] else {
            self.hops[place] = Some((forward, backwards));
            return Ok(());
        };
        let before: Vec<Block> = sites.iter().map(|&site| earlier.at(self.tiling, site)).collect();
        let Some(site) = first_difference(&before, &blocks) else { return Ok(()) };
        let index = |backwards| if backwards { negate(hop.index) } else { hop.index };
        let name = |backwards| format!("{:?}", &index(backwards)[..self.tiling.definition.parallel[0].len()]);
        let (first, second, place) =
            (name(*earlier_backwards), name(backwards), self.describe(&[earlier, &forward], sites[site]));
        let so = if first == second { "" } else { ", so H is not Hermitian" };
        Err(Error::input(format!("the matrices for the hops {first} and {second} contradict each other{place}{so}"))
            .hint(hint))
    }

    /// Returns the sum of all that was added. `positions` has an entry for each orbital, or none.
    pub fn finish(self, positions: Vec<Vector>) -> Hamiltonian {
        let nothing = || Coupling::constant(Block::scalar(self.size, 0.0));
        let hops = self.hops.into_iter().map(|own| own.map_or_else(nothing, |(coupling, _)| coupling));
        Hamiltonian { positions, ..Hamiltonian::new(self.onsite, hops) }
    }
}

fn first_difference(some: &[Block], others: &[Block]) -> Option<usize> {
    let largest = some.iter().chain(others).map(Block::norm).fold(0.0, f64::max);
    some.iter().zip(others).position(|(a, b)| a.distance(b) > 1e-9 * largest + 1e-14)
}
