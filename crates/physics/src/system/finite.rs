//! Divides a model on a finite graph into sectors. Their operators are parts of one stored matrix.

use super::{Part, Sector, SectorOperator, Sectors, System, Wishes};
use crate::discretisation::{Requirements, Sizes, Starts};
use crate::model::{ModelSpec, Weighting};
use crate::numerics::{Numerics, Workload};
use crate::operator::{Problem, finite};
use qcpipe_base::Result;
use qcpipe_base::digest::{digest, spelled};
use qcpipe_geometry::{Graph, Structure, Symmetry};
use std::rc::Rc;
use std::sync::Arc;

struct Members {
    problem: finite::Problem,
    identity: Rc<[Symmetry]>,
}

impl Part for Members {
    fn operator(&self, numerics: &Numerics) -> Result<SectorOperator> {
        let colours = numerics.sampling().filter(|own| own.starts == Starts::Colours).map(|own| own.vectors);
        // Levels start from no vectors, so no seed enters them.
        let seed = numerics.sampling().map_or(0, |_| self.problem.seed);
        let problem = finite::Problem { colours, seed, ..self.problem.clone() };
        let (digest, symmetries) = (digest(spelled(&problem)), self.identity.clone());
        Ok(SectorOperator {
            problem: Problem::Finite(problem),
            digest,
            symmetries,
            layer: None,
            weights: Vec::new(),
            hoppings: Vec::new(),
        })
    }

    fn partner(&self, _: &Numerics) -> Option<usize> {
        None
    }
}

pub fn system(graph: &Arc<Graph>, spec: &ModelSpec, wishes: &Wishes) -> Result<System> {
    let (outline, structure) = (spec.outline(graph)?, Structure::Finite(graph.clone()));
    let (seed, identity): (_, Rc<[Symmetry]>) = (spec.ambient.seed, [Symmetry::identity(structure.scheme())].into());
    let operator = wishes.operator(spec, outline.orbitals)?;
    operator.iter().try_for_each(|own| spec.check_gauge(own, &outline.positions))?;
    let weighting = |members: &Vec<usize>| Weighting::of(operator.as_ref(), members).matrix;
    let weightings: Vec<_> = outline.sectors.iter().map(weighting).collect();
    let is_weighted = weightings.iter().any(Option::is_some);
    let has_holes = wishes.is_of_charge && spec.has_holes();
    let sector = |members: &Vec<usize>| Sector {
        orbitals: members.len(),
        states: members.len() as f64,
        members: members.clone(),
        ..Sector::default()
    };
    let part = |members: &Vec<usize>| {
        let problem = finite::Problem {
            dimension: graph.dimension,
            members: members.clone(),
            seed,
            colours: None,
            weighting: weighting(members),
            has_holes,
        };
        Box::new(Members { problem, identity: identity.clone() }) as Box<dyn Part>
    };
    let orbitals = outline.sectors.iter().map(Vec::len).max().unwrap_or(1);
    let workload = Workload {
        sizes: Sizes::new(structure, Requirements::default()).into(),
        orbitals,
        symmetries: 1,
        keeping_z: 1,
        entries_per_site: outline.entries_per_site * orbitals as f64 / outline.orbitals as f64,
        is_complex: outline.is_complex,
        // The field is in the matrix, and is not interpolated.
        flux: 0.0,
        is_weighted,
        stand_in: None,
    };
    Ok(System {
        name: digest(spelled(&(spec.of_hamiltonian(), is_weighted.then_some(weightings), has_holes))),
        sectors: Sectors::new(outline.sectors.iter().map(sector).collect(), false, operator.as_ref()),
        parts: outline.sectors.iter().map(part).collect(),
        workload,
        warnings: outline.warnings,
        has_unused_hops: false,
        has_unused_modulations: false,
    })
}
