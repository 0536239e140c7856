//! Divides the measures among sectors, orbitals or classes of sites.

use super::memory::Moments;
use super::{Measures, Named, SetId, Shifted};
use crate::accuracy::nested;
use crate::discretisation::{By, Classes};
use crate::measure::LevelMeasure;
use crate::measure::{ChebyshevMeasure, SplitMoments};
use crate::numerics::Route;
use ndarray::Axis;
use qcpipe_base::Result;
use std::sync::Arc;

/// Holds what one class has of the system, per site of that class.
pub struct Portion {
    pub measures: Vec<Shifted>,
    pub orbitals: f64,
    /// This is the share of the sites in all the classes that it stands for.
    pub share: f64,
}

impl Measures<'_> {
    /// Hands over each portion in turn: the whole system, each sector, each orbital or each distinct class.
    pub fn each_portion(&self, by: Option<By>, mut visit: impl FnMut(Portion) -> Result<()>) -> Result<()> {
        let (sectors, orbitals) = (self.sectors(), self.sectors().orbitals());
        let alone = |measure, orbitals, share| Portion { measures: vec![measure], orbitals, share };
        let of_row = |splits: &[Arc<SplitMoments>], sector: usize, row| -> Shifted {
            (Arc::new(splits[sector].row(row)), sectors[sector].shift)
        };
        let of_levels = |sector: usize, row, factor| -> Result<Option<Shifted>> {
            let measure = |levels| Arc::new(LevelMeasure::new(levels, row, factor, 0.0));
            Ok(self.levels(sector)?.map(|levels| (measure(levels) as _, sectors[sector].shift)))
        };
        let splits =
            || sectors.all().map(|sector| self.as_altered(sector, &|set| self.split(set))).collect::<Result<Vec<_>>>();
        match by {
            None => visit(Portion { measures: self.means()?, orbitals, share: 1.0 }),
            Some(By::Sector) => {
                let mut means = self.means()?.into_iter().zip(sectors.iter());
                means.try_for_each(|(own, sector)| visit(alone(own, sector.orbitals as f64, 1.0)))
            }
            Some(By::Sheet) => sectors.all().try_for_each(|sheet| {
                let share = sectors.share(sheet..sheet + 1);
                if let Some(own) = of_levels(sheet, 0, 1.0 / share)? {
                    return visit(alone(own, 1.0, share));
                }
                let own = self.altered_mean::<ChebyshevMeasure>(sheet)?;
                let new =
                    if sectors.operator_size.is_some() { ChebyshevMeasure::signed } else { ChebyshevMeasure::new };
                let per_site = new(own.bounds, &own.moments / share);
                visit(alone((Arc::new(per_site), sectors[sheet].shift), 1.0, share))
            }),
            Some(By::Orbital) => {
                let splits = if self.route() == Route::Moments { splits()? } else { Vec::new() };
                let mut places = vec![(0, 0); orbitals as usize];
                for (place, sector) in sectors.iter().enumerate() {
                    sector.members.iter().enumerate().for_each(|(row, &orbital)| places[orbital] = (place, row));
                }
                places.into_iter().try_for_each(|(sector, row)| {
                    visit(alone(of_levels(sector, row, 1.0)?.unwrap_or_else(|| of_row(&splits, sector, row)), 1.0, 1.0))
                })
            }
            Some(by @ (By::Layer | By::Coordination | By::Cell | By::Site)) => {
                let splits = if self.route() == Route::Moments { splits()? } else { Vec::new() };
                self.shares(by)?.into_iter().enumerate().try_for_each(|(row, share)| {
                    let of_sector =
                        |sector| Ok(of_levels(sector, row, 1.0)?.unwrap_or_else(|| of_row(&splits, sector, row)));
                    visit(Portion { measures: sectors.all().map(of_sector).collect::<Result<_>>()?, orbitals, share })
                })
            }
        }
    }

    /// Returns the share of all sites that each site or each distinct class stands for.
    fn shares(&self, by: By) -> Result<Vec<f64>> {
        if by == By::Site {
            let sites = self.structure().finite("by")?.sites();
            return Ok(vec![1.0 / sites as f64; sites]);
        }
        let (_, classes) = self.classes()?;
        let mut shares = vec![0.0; classes.distinct.len()];
        classes.all.iter().zip(&classes.rows).for_each(|(class, &row)| shares[row] += class.share);
        Ok(shares)
    }

    /// Returns the classes of a split by sites, which no alteration changes.
    pub fn classes(&self) -> Result<Named<Classes>> {
        let each = self.sectors().all().map(|sector| self.storage.classes(SetId { run: None, ..self.set(sector) }));
        let (names, by_sector): (Vec<_>, Vec<_>) = each.collect::<Result<_>>()?;
        let name = names.join(" ");
        self.solved.memory.classes.named(&name, || Ok(Classes::new(&by_sector))).map(|classes| (name, classes))
    }

    /// Returns a row for each orbital, or for each distinct class. A comparison run is brought onto those classes.
    fn split(&self, set: SetId) -> Result<Named<SplitMoments>> {
        let (name, stored) = self.stored_mean::<SplitMoments>(set)?;
        let Some(by) = self.solved.numerics.request.by.filter(|by| by.is_of_sites()) else { return Ok((name, stored)) };
        let ((of_own, own), (of_classes, classes)) = (self.classes()?, self.storage.classes(set)?);
        let baseline =
            set.run.map(|run| self.split(SetId { run: self.solved.comparisons[run].baseline, ..set })).transpose()?;
        let name = format!("{name} {of_classes} on {of_own} beside {:?}", baseline.as_ref().map(|own| &own.0));
        let make = || match baseline {
            Some((_, baseline)) => Ok(nested::onto(by, &own, &baseline, &classes, &stored)),
            None => {
                let groups: Vec<usize> = own.distinct.iter().map(|&class| classes[class].group).collect();
                Ok(SplitMoments { bounds: stored.bounds, moments: stored.moments.select(Axis(0), &groups) })
            }
        };
        SplitMoments::remembered(self.solved.memory, &name, make).map(|split| (name, split))
    }
}
