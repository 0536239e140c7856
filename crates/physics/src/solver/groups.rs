//! Adds up the moments of samples in a few groups, whose scatter shows the noise of their mean.

use crate::discretisation::Starts;
use crate::discretisation::basis::approximant::GROUPS;
use ndarray::{Array3, ArrayD, ArrayView3, Axis};

/// Sample s belongs to the group s mod `GROUPS`. The moments of single sites are listed one after another, not added.
pub struct Groups {
    starts: Starts,
    sums: Vec<Array3<f64>>,
    samples: usize,
}

impl Groups {
    pub fn new(starts: Starts) -> Self {
        Self { starts, sums: Vec::new(), samples: 0 }
    }

    /// Adds the next sample's moments, which go by part, p and q.
    pub fn add(&mut self, moments: ArrayView3<'_, f64>) {
        match (self.sums.get_mut(self.samples % GROUPS), self.starts) {
            (None, _) => self.sums.push(moments.to_owned()),
            (Some(sum), Starts::Phases | Starts::Colours) => *sum += &moments,
            (Some(list), Starts::Sites) => list.append(Axis(0), moments).expect("all samples have one shape"),
        }
        self.samples += 1;
    }

    /// Returns the mean of one group or of all, by part, p and q. For μ_n there is no axis p, and no parts unless `is_split`.
    pub fn mean(&self, group: Option<usize>, is_pair: bool, is_split: bool) -> ArrayD<f64> {
        let (sums, count) = group.map_or((&self.sums[..], self.samples), |own| {
            (&self.sums[own..=own], (self.samples - own).div_ceil(GROUPS))
        });
        let mean = match self.starts {
            Starts::Phases | Starts::Colours => {
                sums[1..].iter().fold(sums[0].clone(), |sum, own| sum + own) / count as f64
            }
            Starts::Sites => ndarray::concatenate(Axis(0), &sums.iter().map(|own| own.view()).collect::<Vec<_>>())
                .expect("all samples have one shape"),
        };
        match (is_pair, is_split || self.starts != Starts::Phases) {
            (true, _) => mean.into_dyn(),
            (false, true) => mean.remove_axis(Axis(1)).into_dyn(),
            (false, false) => mean.remove_axis(Axis(1)).remove_axis(Axis(0)).into_dyn(),
        }
    }

    /// Returns μ_n by class of sites, per site that the samples hold of it. An approximant's shares are not the tiling's.
    /// If `has_sizes`, the classes are followed by as many rows with their plain μ_0.
    pub fn mean_by_class(&self, group: Option<usize>, orbitals: usize, has_sizes: bool) -> ArrayD<f64> {
        let mut mean = self.mean(group, false, true);
        let classes = mean.len_of(Axis(0)) / (1 + usize::from(has_sizes));
        let sizes: Vec<f64> = mean.outer_iter().skip(mean.len_of(Axis(0)) - classes).map(|row| row[0]).collect();
        mean.slice_axis_inplace(Axis(0), (..classes).into());
        let of_all = mean.sum_axis(Axis(0));
        for (mut class, mut size) in mean.outer_iter_mut().zip(sizes.iter().copied()) {
            // A class that no sample holds stays zero. The groups must differ from that, or it would pass as exact.
            if size == 0.0 && group.is_some() {
                class.assign(&of_all);
                size = sizes.iter().sum();
            }
            class *= if size == 0.0 { 0.0 } else { orbitals as f64 / size };
        }
        mean
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    #[test]
    fn a_class_is_a_mean_over_its_own_sites_and_one_without_any_has_a_scatter() {
        let mut groups = Groups::new(Starts::Phases);
        groups.add(array![[[3.0, 1.5]], [[0.0, 0.0]]].view());
        groups.add(array![[[1.0, -0.5]], [[0.0, 0.0]]].view());
        assert_eq!(groups.mean_by_class(None, 2, false), array![[2.0, 0.5], [0.0, 0.0]].into_dyn());
        assert_eq!(groups.mean_by_class(Some(0), 2, false), array![[2.0, 1.0], [2.0, 1.0]].into_dyn());
    }
}
