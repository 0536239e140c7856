//! The tasks of one sweep point: its sectors, and for μ_n and μ_pq a set of each with its twins.

use super::Planner;
use super::sets::{Sector, of_tiling, operator_digest};
use super::task::{Family, Set, System, Task};
use crate::basis::BasisSpec;
use crate::basis::cells::Cells;
use crate::error::{Error, Result};
use crate::model::symmetry::has_conjugate_moments;
use crate::model::{Hamiltonian, sectors};
use crate::numerics::{Numerics, Sizes, Workload, twins};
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
        let sizes = self.sizes(setup)?;
        let (mut views, mut hamiltonians, mut partners) =
            (Vec::new(), Vec::<Hamiltonian>::new(), Vec::<Option<usize>>::new());
        for sectors::Sector { hamiltonian, shift } in sectors::split(&setup.model.value.build(&sizes.tiling)?) {
            let partner = (0..hamiltonians.len()).find(|&earlier| {
                let symmetries = self.symmetries(setup, &sizes.tiling, &hamiltonians[earlier], &setup.basis.value);
                partners[earlier].is_none() && has_conjugate_moments(&hamiltonians[earlier], &symmetries, &hamiltonian)
            });
            views.push(SectorView { orbitals: hamiltonian.orbitals(), shift, conjugate: partner.is_some() });
            hamiltonians.push(hamiltonian);
            partners.push(partner);
        }
        let cells = BasisSpec::Cells(Cells { depth: 0 });
        let symmetries = hamiltonians.iter().map(|own| self.symmetries(setup, &sizes.tiling, own, &cells).len()).min();
        let orbitals = views.iter().map(|view| view.orbitals).max().unwrap_or(1);
        let workload = Workload { sizes, orbitals, symmetries: symmetries.unwrap_or(1) };
        let name = format!("{} {:?}", setup.geometry.id, hamiltonians.iter().map(operator_digest).collect::<Vec<_>>());
        let split = Rc::new(Split { name, views, workload, hamiltonians, partners });
        self.splits.insert(ids, split.clone());
        Ok(split)
    }

    pub fn system(&mut self, setup: &Setup) -> Result<System> {
        let sizes = self.sizes(setup)?;
        let (tiling, recipe) = (sizes.tiling.clone(), geometry::recipe(&setup.geometry.value.definition));
        let geometry =
            self.add(Task { is_quick: true, ..of_tiling(setup, recipe, move |_| Ok(geometry::compute(&tiling))) });
        let (tiling, sectors, families) = (sizes.tiling.clone(), Vec::new(), Vec::new());
        let mut system = System { setup: setup.clone(), tiling, geometry, sectors, families };
        if setup.kind().needs().any_moments() {
            let split = self.split(setup)?;
            system.sectors.clone_from(&split.views);
            for numerics in setup.numerics(&sizes.tiling) {
                system.families.push(self.family(&system, &sizes, &split, numerics));
            }
        }
        Ok(system)
    }

    fn family(&mut self, system: &System, sizes: &Sizes, split: &Split, numerics: Numerics) -> Rc<Family> {
        let (setup, workload) = (&system.setup, &split.workload);
        let is_marker = setup.uses_marker() && numerics.moment() == Moment::Pair;
        let name = format!("{} {} {} {is_marker}", split.name, setup.name_of(&numerics), setup.accuracy.value.check);
        if let Some(known) = self.families.get(&name) {
            return known.clone();
        }
        let mut sets_of = |numerics: &Numerics, baselines: Option<&[Set]>| {
            let mut sets: Vec<Set> = Vec::new();
            for (place, (hamiltonian, partner)) in split.hamiltonians.iter().zip(&split.partners).enumerate() {
                let sector = Sector { setup, sizes, geometry: &system.geometry, hamiltonian };
                sets.push(match *partner {
                    Some(partner) => sets[partner].clone(),
                    None => self.set(&sector, numerics, baselines.map(|sets| &sets[place])),
                });
            }
            sets
        };
        let own = if is_marker { system.families[0].sets.clone() } else { sets_of(&numerics, None) };
        // A rung has the same twins as the set that it turns out to be, however each is stored.
        let mut like = Numerics { is_twin: numerics.is_twin || numerics.open.any(), ..numerics.clone() };
        if is_marker {
            like.request = Request { components: None, order: MARKER_LIKE_ORDER, ..like.request };
        }
        let mut twins: Vec<(_, Vec<Set>)> = Vec::new();
        if setup.accuracy.value.check {
            for twin in twins::of(&numerics, workload, workload.seconds(&like)) {
                let baseline = twin.kinship.baseline.map_or(&own, |earlier| &twins[earlier].1);
                twins.push((twin.kinship, sets_of(&twin.numerics, Some(baseline))));
            }
        }
        let sets = if is_marker { Vec::new() } else { own };
        let family = Rc::new(Family { numerics, workload: workload.clone(), sets, twins });
        self.families.insert(name, family.clone());
        family
    }
}
