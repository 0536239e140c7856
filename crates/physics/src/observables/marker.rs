//! The local Chern marker is C(r) = 4πρ Im⟨r|P X Q Y P|r⟩, of Bianco and Resta, Phys. Rev. B 84, 241106 (2011).
//!
//! Q X P is found from the current, as ⟨m|X|n⟩ = −i⟨m|J_x|n⟩/(E_m − E_n), which has a meaning on a periodic sample too.

use super::bott::{check_plane, filled};
use super::prelude::*;
use super::split::{AXES, SITE, site_headings};
use crate::solver::eigen::{overlaps, product};
use faer::{Mat, c64};
use qcpipe_expr::keys::fermi_level;
use qcpipe_geometry::Graph;
use std::f64::consts::PI;

/// The eigenvectors beside the Fermi level mix by this share of the half width, over the distance of their levels.
const ROUND_OFF: f64 = 1e-13;

/// The local Chern marker on each site of a finite sample in the plane.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Marker {
    /// The Fermi levels.
    #[schemars(transform = fermi_level().several().or(0))]
    fermi: Vec<f64>,
}

impl Kind for Marker {
    fn layout(&self) -> Layout {
        let rest = [Heading::fermi(Role::Place), Heading::new(Role::Value, "marker", "Local Chern marker")];
        Layout::new(View::Sites, site_headings().into_iter().chain(rest))
    }

    fn needs(&self) -> Needs {
        Needs { spectrum: true, ..Needs::default().rows("fermi", self.fermi.len()) }
    }

    fn check_on(&self, structure: &Structure) -> Result<()> {
        check_plane(structure, "a Chern marker").and_then(|()| structure.check_density())
    }
}

impl OfSample for Marker {
    fn evaluate(&self, graph: &Graph, sample: &dyn Sample, diagnostics: &mut Diagnostics) -> Result<Table> {
        let (matrix, spectrum) = sample.spectrum()?;
        let (energies, mut values, mut errors) = (&spectrum.energies, Vec::new(), Vec::new());
        for &fermi in &self.fermi {
            let Some(count) = filled(&spectrum, fermi, diagnostics) else {
                [&mut values, &mut errors].into_iter().for_each(|own| own.resize(own.len() + graph.sites(), None));
                continue;
            };
            let (full, empty) = spectrum.vectors.as_ref().split_at_col(count);
            // This is ⟨r|P X|m⟩ for each empty state m, but for a phase that is the same along both axes.
            let moved = |axis: usize| {
                let current = overlaps(matrix.times(full, Some(axis)).as_ref(), empty);
                let position =
                    Mat::from_fn(count, empty.ncols(), |n, m| current[(n, m)] / (energies[count + m] - energies[n]));
                product(full, position.as_ref())
            };
            let (x, y) = rayon::join(|| moved(0), || moved(1));
            let mut marker = vec![0.0; graph.sites()];
            for (x, y) in x.col_iter().zip(y.col_iter()) {
                let terms = x.iter().zip(y.iter()).map(|(x, y): (&c64, &c64)| (x * y.conj()).im).enumerate();
                terms.for_each(|(row, term)| marker[row / matrix.orbitals] += 4.0 * PI * graph.density * term);
            }
            let half_width = spectrum.bounds().half_width;
            let gap = spectrum.gap_above(count).unwrap_or(half_width);
            let error = ROUND_OFF * half_width / gap * marker.iter().map(|own| own.abs()).fold(1.0, f64::max);
            errors.resize(errors.len() + graph.sites(), Some(error));
            values.extend(marker.into_iter().map(Some));
        }
        let sites = (0..graph.sites()).cycle().take(values.len());
        let table =
            Table::default().index(SITE, sites.clone()).points(&AXES[..2], sites.map(|site| graph.positions[site]));
        let levels = self.fermi.iter().flat_map(|&fermi| std::iter::repeat_n(fermi, graph.sites()));
        Ok(table.float("fermi", levels).nullable("marker", values).nullable(UNCERTAINTY, errors))
    }
}
