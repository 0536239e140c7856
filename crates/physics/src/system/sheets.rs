//! Divides moiré layers into sectors. Each sheet is one, since it has its own Brillouin zone to be averaged over.

use super::{Part, Sector, SectorOperator, Sectors, System, Wishes};
use crate::discretisation::{Requirements, Shells, Sizes};
use crate::model::ModelSpec;
use crate::model::moire::{Model, symmetry};
use crate::numerics::{Numerics, Workload};
use crate::operator::{Problem, moire};
use crate::solver::Components;
use qcpipe_base::Result;
use qcpipe_base::digest::digest;
use qcpipe_geometry::{Matrix, Stack, Structure, Symmetry};
use std::sync::Arc;

struct Sheet {
    operator: SectorOperator,
    /// A symmetry takes it to this earlier sheet.
    like: Option<usize>,
}

impl Part for Sheet {
    fn operator(&self, numerics: &Numerics) -> Result<SectorOperator> {
        Ok(SectorOperator { symmetries: numerics.usable(self.operator.symmetries.clone()), ..self.operator.clone() })
    }

    /// Returns the equivalent earlier sheet, but only for a scalar's mean over the whole zone, which is all they share.
    fn partner(&self, numerics: &Numerics) -> Option<usize> {
        let is_scalar = numerics.request.components.is_none_or(|own| own == Components::Longitudinal);
        self.like.filter(|_| is_scalar && numerics.divisions().is_some())
    }
}

pub fn system(stack: &Arc<Stack>, model: &ModelSpec, wishes: &Wishes) -> Result<System> {
    let (operator, mut groups) = (wishes.operator(model, 1)?, Vec::new());
    let model = model.build_on_stack(stack)?;
    let Model { layered, hoppings } = &model;
    let operations = if wishes.uses_symmetry { symmetry::operations(stack, layered) } else { Vec::new() };
    let name = digest(serde_json::json!([layered, hoppings]).to_string());
    let (mut list, mut parts, mut symmetries) = (Vec::new(), Vec::<Box<dyn Part>>::new(), usize::MAX);
    for sheet in 0..stack.sheets.len() {
        let problem = moire::Problem::new(stack, layered.clone(), sheet);
        list.push(Sector { orbitals: problem.starts().len(), states: stack.share(sheet), ..Sector::default() });
        let operator = SectorOperator {
            layer: Some(problem.layer()),
            problem: Problem::Moire(problem),
            digest: digest(format!("{name} {sheet}")),
            symmetries: symmetry::of_sheet(stack, &operations, sheet).into(),
            weights: Vec::new(),
            hoppings: hoppings.clone(),
        };
        symmetries = symmetries.min(images(&operator.symmetries));
        groups.push(operator.symmetries.clone());
        let like = operations.iter().map(|own| own.sheets[sheet]).min().filter(|&image| image < sheet);
        parts.push(Box::new(Sheet { operator, like }));
    }
    let momentum = hoppings.iter().try_fold(0.0, |most, own| own.momentum().map(|own| own.max(most)))?;
    let requirements = Requirements { least_depth: Shells::least(stack, momentum)?, ..Requirements::default() };
    let sizes = Sizes::new(Structure::Moire(stack.clone()), requirements).into();
    let orbitals = list.iter().map(|sector| sector.orbitals).max().unwrap_or(1);
    Ok(System {
        name,
        sectors: Sectors::new(list, true, operator.as_ref()),
        parts,
        workload: Workload {
            sizes,
            orbitals,
            symmetries,
            keeping_z: symmetries,
            entries_per_site: 0.0,
            is_complex: false,
            flux: 0.0,
            is_weighted: false,
            // One sheet's μ_xy has a real antisymmetric part too, the chiral response, which cancels in the sum.
            stand_in: wishes.stand_in(&groups, 2).filter(|&own| !(wishes.is_by_sector && own == Components::Hall)),
        },
        warnings: model.warnings(stack),
        has_unused_hops: false,
        has_unused_modulations: false,
    })
}

/// Counts the images of a general point. A turn by 180° and time reversal give the same one.
fn images(symmetries: &[Symmetry]) -> usize {
    let still = |own: &Symmetry| Matrix::from_diagonal([1.0, 1.0, own.sign().into()].into());
    let is_still = |own: &&Symmetry| own.on_momenta().abs_diff_eq(still(own), 1e-9);
    symmetries.len() / symmetries.iter().filter(is_still).count()
}
