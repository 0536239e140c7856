//! The tasks of one sweep point: its sectors, and for μ_n and μ_pq a set of each with its twins.

use super::Planner;
use super::frames::{Sector, of_tiling, operator_digest};
use super::task::{Family, Orbitals, Set, System, Task};
use crate::basis::BasisSpec;
use crate::basis::cells::Cells;
use crate::error::{Error, Result};
use crate::model::symmetry::has_conjugate_moments;
use crate::model::{Hamiltonian, sectors};
use crate::numerics::{Numerics, Workload, twins};
use crate::observables::SectorView;
use crate::observables::doubt::Moment;
use crate::pipeline::read;
use crate::pipeline::study::Setup;
use crate::stages::geometry;
use crate::stages::moments::Request;
use std::rc::Rc;

/// A marker takes about as long as μ_n to this order.
const MARKER_LIKE_ORDER: usize = 2000;

/// The setups that an observable is known to need: its own, or those of its scan.
pub fn scanned(setup: &Setup) -> Result<Vec<Setup>> {
    let Some((key, values)) = setup.kind().scan() else { return Ok(vec![setup.clone()]) };
    let setups = values.into_iter().map(|value| read::varied(setup, key, value)).collect::<Result<_>>();
    setups
        .map_err(|cause| Error::at("parameter", format!("it cannot be varied: {cause}")).or_hint(cause.hint.as_deref()))
}

/// A model's sectors.
pub struct Split {
    /// The same for all models that share their moments.
    pub name: String,
    pub views: Vec<SectorView>,
    pub workload: Workload,
    orbitals: Vec<Orbitals>,
    hamiltonians: Vec<Hamiltonian>,
    /// For each, the earlier one whose moments it takes.
    partners: Vec<Option<usize>>,
}

impl Planner {
    pub fn split(&mut self, setup: &Setup) -> Result<Rc<Split>> {
        let ids = [&setup.geometry.id, &setup.model.id, &setup.basis.id, &setup.mesh.id].map(String::clone);
        if let Some(known) = self.splits.get(&ids) {
            return Ok(known.clone());
        }
        let tiling = self.tiling(setup)?;
        let model = setup.model.value.build(&tiling)?;
        let (sizes, mut orbitals) = (self.sizes(setup, &model.hamiltonian.weights())?, Vec::new());
        let (mut views, mut hamiltonians, mut partners) =
            (Vec::new(), Vec::<Hamiltonian>::new(), Vec::<Option<usize>>::new());
        let (cells, mut symmetries, mut keeping_z) = (BasisSpec::Cells(Cells { depth: 0 }), usize::MAX, usize::MAX);
        for sectors::Sector { hamiltonian, shift, members } in sectors::split(&model) {
            let mut partner = None;
            for earlier in (0..hamiltonians.len()).filter(|&earlier| partners[earlier].is_none()).rev() {
                let found = self.symmetries(setup, &tiling, &hamiltonians[earlier], &setup.basis.value, None)?;
                partner =
                    has_conjugate_moments(&hamiltonians[earlier], &found, &hamiltonian).then_some(earlier).or(partner);
            }
            let found = self.symmetries(setup, &tiling, &hamiltonian.without_positions(), &cells, None)?;
            symmetries = symmetries.min(found.len());
            keeping_z = keeping_z.min(found.iter().filter(|own| own.keeps_z()).count());
            views.push(SectorView { orbitals: hamiltonian.orbitals(), shift, conjugate: partner.is_some() });
            orbitals.push(Orbitals { members, positions: hamiltonian.positions.clone() });
            hamiltonians.push(hamiltonian);
            partners.push(partner);
        }
        let digests: Vec<String> = hamiltonians.iter().map(operator_digest).collect();
        let name = format!("{} {digests:?} {:?}", setup.geometry.id, sizes.load);
        let workload = Workload {
            sizes,
            orbitals: views.iter().map(|view| view.orbitals).max().unwrap_or(1),
            symmetries,
            keeping_z,
        };
        let split = Rc::new(Split { name, views, workload, orbitals, hamiltonians, partners });
        self.splits.insert(ids, split.clone());
        Ok(split)
    }

    pub fn system(&mut self, setup: &Setup) -> Result<System> {
        let (tiling, recipe) = (self.tiling(setup)?, geometry::recipe(&setup.geometry.value.definition));
        let geometry =
            self.add(Task { is_quick: true, ..of_tiling(setup, recipe, move |_| Ok(geometry::compute(&tiling))) });
        let (tiling, (sectors, orbitals, families)) = (self.tiling(setup)?, Default::default());
        let mut system = System { setup: setup.clone(), tiling, geometry, sectors, orbitals, families };
        if setup.kind().needs().any_moments() {
            let split = self.split(setup)?;
            system.sectors.clone_from(&split.views);
            system.orbitals.clone_from(&split.orbitals);
            for numerics in setup.numerics(&system.tiling) {
                system.families.push(self.family(&system, &split, numerics)?);
            }
        }
        Ok(system)
    }

    fn family(&mut self, system: &System, split: &Split, numerics: Numerics) -> Result<Rc<Family>> {
        let (setup, workload) = (&system.setup, &split.workload);
        let is_marker = setup.uses_marker() && numerics.moment() == Moment::Pair;
        let name = format!("{} {} {} {is_marker}", split.name, setup.name_of(&numerics), setup.accuracy.value.check);
        if let Some(known) = self.families.get(&name) {
            return Ok(known.clone());
        }
        let mut sets_of = |numerics: &Numerics, baselines: Option<&[Set]>| {
            let mut sets: Vec<Set> = Vec::new();
            for (place, (hamiltonian, partner)) in split.hamiltonians.iter().zip(&split.partners).enumerate() {
                let sector = Sector { setup, sizes: &workload.sizes, geometry: &system.geometry, hamiltonian };
                sets.push(match *partner {
                    Some(partner) => sets[partner].clone(),
                    None => self.set(&sector, numerics, baselines.map(|sets| &sets[place]))?,
                });
            }
            Ok::<_, Error>(sets)
        };
        let own = if is_marker { system.families[0].sets.clone() } else { sets_of(&numerics, None)? };
        // A rung has the same twins as the set that it turns out to be, however each is stored.
        let mut like = Numerics { is_twin: numerics.is_twin || numerics.open.any(), ..numerics.clone() };
        if is_marker {
            like.request = Request { components: None, order: MARKER_LIKE_ORDER, ..like.request };
        }
        let mut twins: Vec<(_, Vec<Set>)> = Vec::new();
        if setup.accuracy.value.check {
            for twin in twins::of(&numerics, workload, workload.seconds(&like)) {
                let baseline = twin.kinship.baseline.map_or(&own, |earlier| &twins[earlier].1);
                twins.push((twin.kinship, sets_of(&twin.numerics, Some(baseline))?));
            }
        }
        let sets = if is_marker { Vec::new() } else { own };
        let family = Rc::new(Family { numerics, workload: workload.clone(), sets, twins });
        self.families.insert(name, family.clone());
        Ok(family)
    }
}
