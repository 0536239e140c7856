//! Divides a model on a tiling into sectors: sets of orbitals that never mix, such as two spins in a field along z.

use super::{Part, Sector, SectorOperator, Sectors, System, SystemBuilder, Wishes};
use crate::accuracy::Moment;
use crate::discretisation::Starts;
use crate::discretisation::basis::cells::Cells;
use crate::discretisation::{BasisSpec, By, Requirements, Sizes};
use crate::model::Ambient;
use crate::model::symmetry::{has_conjugate_moments, symmetries};
use crate::model::{Hamiltonian, ModelSpec, Weighting, sectors};
use crate::numerics::{Numerics, Workload};
use crate::operator::sample;
use crate::operator::{Problem, tiling};
use qcpipe_base::Error;
use qcpipe_base::Result;
use qcpipe_base::digest::fields;
use qcpipe_base::digest::{digest, spelled};
use qcpipe_geometry::{Operation, Symmetry, Tiling};
use std::cell::RefCell;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::rc::Rc;
use std::sync::Arc;

/// The key holds the operator's digest, how many operations the basis keeps, and what the moments are split by.
pub type KnownSymmetries = RefCell<HashMap<(String, usize, Option<By>), Rc<[Symmetry]>>>;

struct Orbitals {
    tiling: Arc<Tiling>,
    hamiltonian: Hamiltonian,
    ambient: Ambient,
    /// This names a term that only a basis of sites can hold, with its key.
    needing_sites: Option<(&'static str, &'static str)>,
    uses_symmetry: bool,
    known: Rc<KnownSymmetries>,
    /// Its moments are the complex conjugates of this earlier sector's.
    partner: Option<usize>,
}

impl Orbitals {
    /// Returns its operator on an approximant, where no symmetry is used.
    fn on_samples(&self, starts: Starts, moment: Moment) -> SectorOperator {
        let flux = self.ambient.flux_in(self.tiling.scheme.dimension);
        let has_positions = moment == Moment::Pair || flux != 0.0;
        let hamiltonian = if has_positions { self.hamiltonian.clone() } else { self.hamiltonian.without_positions() };
        // The geometry's table shows neither how far its window was moved, nor whether that is the cube's shadow.
        let digest = digest(spelled(&(hamiltonian.digest(), flux, self.ambient.seed, starts, &self.tiling.definition)));
        let problem = Problem::Sample(sample::Problem::new(&self.tiling, hamiltonian, self.ambient, starts).into());
        let symmetries = [Symmetry::identity(&self.tiling.scheme)].into();
        SectorOperator { problem, digest, symmetries, layer: None, weights: Vec::new(), hoppings: Vec::new() }
    }

    /// Finds the symmetries of its Hamiltonian, with or without positions, that a basis and a split keep.
    fn symmetries(&self, hamiltonian: &Hamiltonian, basis: &BasisSpec, by: Option<By>) -> Result<Rc<[Symmetry]>> {
        let group = if self.uses_symmetry { self.tiling.point_group() } else { &[] };
        let by = by.filter(|by| [By::Orbital, By::Coordination].contains(by));
        let is_usable = |operation: &&Operation| {
            let keeps_classes = by != Some(By::Coordination) || operation.keeps_edges(&self.tiling);
            basis.respects(operation) && keeps_classes
        };
        Ok(match self.known.borrow_mut().entry((hamiltonian.digest(), group.iter().filter(is_usable).count(), by)) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(place) => {
                let usable: Vec<Operation> = group.iter().filter(is_usable).cloned().collect();
                place.insert(symmetries(hamiltonian, &self.tiling, &usable, by == Some(By::Orbital))?.into()).clone()
            }
        })
    }
}

impl Part for Orbitals {
    fn operator(&self, numerics: &Numerics) -> Result<SectorOperator> {
        if let Some(sampling) = numerics.discretisation.sampling() {
            return Ok(self.on_samples(sampling.starts, numerics.moment()));
        }
        if let Some((key, term)) = self.needing_sites {
            return Err(Error::at(key, format!("{term} needs sites in real space, which this basis cannot hold"))
                .hint("leave [basis] out, or take basis.kind = \"approximant\""));
        }
        let (basis, whole) = (&numerics.discretisation.basis, &self.hamiltonian);
        let hamiltonian = if numerics.moment() == Moment::Pair { whole.clone() } else { whole.without_positions() };
        let symmetries = numerics.usable(self.symmetries(&hamiltonian, basis, numerics.request.by)?);
        let (digest, weights) = (hamiltonian.digest(), hamiltonian.weights());
        let problem = Problem::Tiling(tiling::Problem::new(&self.tiling, hamiltonian, basis.is_quadratic()).into());
        Ok(SectorOperator { problem, digest, symmetries, layer: None, weights, hoppings: Vec::new() })
    }

    fn partner(&self, _: &Numerics) -> Option<usize> {
        self.partner
    }
}

pub fn system(
    builder: &SystemBuilder,
    tiling: &Arc<Tiling>,
    spec: &ModelSpec,
    basis: &BasisSpec,
    wishes: &Wishes,
) -> Result<System> {
    let model = spec.build(tiling)?;
    let operator = wishes.operator(spec, model.hamiltonian.orbitals())?;
    operator.iter().try_for_each(|own| spec.check_gauge(own, &model.hamiltonian.positions))?;
    let (ambient, needing_sites) = (spec.ambient, spec.needing_sites(tiling.scheme.dimension));
    let flux = ambient.flux_in(tiling.scheme.dimension);
    // A model that no other basis can hold asks nothing of cells, and has no use for their symmetries.
    let is_sampled = needing_sites.is_some() || matches!(basis, BasisSpec::Approximant(_));
    let (weights, uses_symmetry) =
        if is_sampled { (Vec::new(), false) } else { (model.hamiltonian.weights(), wishes.uses_symmetry) };
    let new_sizes = || Requirements::new(tiling, &weights).map(|own| Sizes::new(builder.structure.clone(), own));
    let sizes = match builder.sizes.borrow_mut().entry(fields("weights", &weights)) {
        Entry::Occupied(known) => known.get().clone(),
        Entry::Vacant(place) => place.insert(new_sizes()?.into()).clone(),
    };
    let (mut list, mut parts) = (Vec::new(), Vec::<Orbitals>::new());
    let mut workload = Workload {
        sizes,
        orbitals: 1,
        symmetries: usize::MAX,
        keeping_z: usize::MAX,
        entries_per_site: 0.0,
        is_complex: flux != 0.0,
        flux,
        is_weighted: false,
        stand_in: None,
    };
    for sectors::Restriction { mut hamiltonian, shift, members } in sectors::split(&model) {
        hamiltonian.weighting = Weighting::of(operator.as_ref(), &members).matrix;
        hamiltonian.has_holes = wishes.is_of_charge && spec.has_holes();
        workload.is_weighted |= hamiltonian.weighting.is_some();
        let mut partner = None;
        for (place, earlier) in parts.iter().enumerate().filter(|(_, earlier)| earlier.partner.is_none()).rev() {
            // A mean over all twists needs no inversion to bring −k back to k. But conjugation would reverse a field.
            let is_partner = match is_sampled {
                true => flux == 0.0 && earlier.hamiltonian.is_conjugate_of(&hamiltonian),
                false => has_conjugate_moments(
                    &earlier.hamiltonian,
                    &earlier.symmetries(&earlier.hamiltonian, basis, None)?,
                    &hamiltonian,
                ),
            };
            partner = is_partner.then_some(place).or(partner);
        }
        let (orbitals, positions) = (hamiltonian.orbitals(), hamiltonian.positions.clone());
        let conjugate = partner.is_some();
        list.push(Sector { orbitals, shift, states: orbitals as f64, conjugate, factor: None, members, positions });
        let (entries, is_complex) = hamiltonian.entries(tiling);
        workload.entries_per_site = workload.entries_per_site.max(entries);
        workload.is_complex |= is_complex;
        let (tiling, known) = (tiling.clone(), builder.symmetries.clone());
        let own = Orbitals { tiling, hamiltonian, ambient, needing_sites, uses_symmetry, known, partner };
        let found =
            own.symmetries(&own.hamiltonian.without_positions(), &BasisSpec::Cells(Cells { depth: 0 }), None)?;
        workload.orbitals = workload.orbitals.max(orbitals);
        workload.symmetries = workload.symmetries.min(found.len());
        workload.keeping_z = workload.keeping_z.min(found.iter().filter(|own| own.keeps(2)).count());
        parts.push(own);
    }
    if wishes.element.is_some() {
        let groups = parts.iter().map(|own| own.symmetries(&own.hamiltonian, basis, None));
        workload.stand_in = wishes.stand_in(&groups.collect::<Result<Vec<_>>>()?, tiling.scheme.dimension);
    }
    let digests: Vec<String> = parts.iter().map(|own| own.hamiltonian.digest()).collect();
    let has_further_hops = tiling.hop_distance.is_some() && tiling.hops.iter().any(|hop| !hop.is_edge);
    Ok(System {
        name: format!("{digests:?} {:?} {} {}", workload.sizes.requirements, ambient.flux, ambient.seed),
        sectors: Sectors::new(list, false, operator.as_ref()),
        parts: parts.into_iter().map(|own| Box::new(own) as _).collect(),
        workload,
        warnings: spec.warnings(tiling),
        has_unused_hops: has_further_hops && !spec.reaches_beyond_edges(),
        has_unused_modulations: tiling.is_modulated() && model.hamiltonian.varying().next().is_none(),
    })
}
