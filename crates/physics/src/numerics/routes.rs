//! Chooses between cells and an approximant, where both can answer and cells may be the dearer.
//!
//! No estimate tells in advance how fast cells converge. So before each costly level of cells, an approximant may try
//! for half of that cost, and the first to meet the tolerance is taken. Costs are nominal, so no clock enters.

use super::search::{self, Search};
use super::{Numerics, Workload, comparisons};
use crate::accuracy::Assessment;
use qcpipe_base::Result;
use std::collections::BTreeMap;

/// Cells that take fewer nominal seconds have no rival, since they have no noise.
const WITHOUT_A_RIVAL: f64 = 0.25;
const RIVALS_SHARE: f64 = 0.5;

/// A judge says how well a level serves the member with this number, or `None` if it cannot tell yet.
pub type Judge<'a> = &'a mut dyn FnMut(&Numerics, usize) -> Result<Option<Assessment>>;

/// A search ends on a level, with the assessment of the member that it serves worst.
pub type Ending = (Numerics, Assessment);

pub struct Routes<'a> {
    pub workload: &'a Workload,
    pub budget: f64,
    pub members: usize,
    /// This is true if every result can be had from levels, should those be cheaper than moments.
    pub may_diagonalise: bool,
}

/// Returns the level that is computed first.
pub fn first(written: &Numerics, workload: &Workload, budget: f64) -> Numerics {
    let own = search::first(written, workload, budget);
    let is_dear = written.open.basis && comparisons::seconds_in_all(&own, workload) > WITHOUT_A_RIVAL;
    if is_dear { search::first(&written.sampled(0, 0), workload, budget) } else { own }
}

impl Routes<'_> {
    /// Finds numerics on the route that is written, or on the cheaper one. It ends with `None` where the judge does.
    pub fn search(&self, written: &Numerics, judge: Judge<'_>) -> Result<Option<Ending>> {
        if !written.open.basis {
            return self.along(written, judge);
        }
        let (rival, mut winner) = (&written.sampled(0, 0), None);
        // The rival waits until it is allowed as much as its next level takes.
        let mut wanted = RIVALS_SHARE * WITHOUT_A_RIVAL;
        let of_cells = self.along(written, &mut |level, member| {
            let allowed = RIVALS_SHARE * self.seconds(level);
            if allowed > wanted {
                wanted = f64::INFINITY;
                let ending = self.along(rival, &mut |own, member| {
                    if self.seconds(own) <= allowed {
                        return judge(own, member);
                    }
                    wanted = self.seconds(own);
                    Ok(None)
                })?;
                let is_waiting = ending.is_none() && wanted.is_infinite();
                winner = ending.filter(|(_, assessment)| assessment.excess <= 1.0);
                if winner.is_some() || is_waiting {
                    return Ok(None);
                }
            }
            judge(level, member)
        })?;
        match of_cells {
            Some(cells) if cells.1.excess > 1.0 => {
                Ok(self.along(rival, judge)?.map(|own| if own.1.excess < cells.1.excess { own } else { cells }))
            }
            ending => Ok(ending.or(winner)),
        }
    }

    fn seconds(&self, level: &Numerics) -> f64 {
        comparisons::seconds_in_all(level, self.workload)
    }

    fn along(&self, written: &Numerics, judge: Judge<'_>) -> Result<Option<Ending>> {
        let (search, mut latest) = (Search::new(self.workload, self.budget, self.may_diagonalise), BTreeMap::new());
        let chosen = search.search(written, self.members, |level, member| {
            let assessment = judge(level, member)?;
            latest.extend(assessment.clone().map(|own| (member, own)));
            Ok(assessment)
        })?;
        Ok(chosen.zip(latest.into_values().max_by(|a, b| a.excess.total_cmp(&b.excess))))
    }
}
