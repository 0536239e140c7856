//! This module forecasts a search for numerics. It runs the first levels in a cache that is thrown away, and sees how
//! far they are from the tolerance.

use super::choice::checkpoint_bytes;
use super::evaluation::Evaluation;
use super::{Reach, Runner};
use crate::graph::Planner;
use crate::graph::plan::task::Group;
use crate::graph::step::Forecast;
use qcpipe_base::{Error, Result};
use qcpipe_physics::accuracy::Moment;
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::numerics::outlook::Outlook;
use qcpipe_physics::numerics::{routes, search::Search};
use qcpipe_store::{Owner, Store};

/// A trial may take this many nominal seconds.
const BUDGET: f64 = 0.5;
/// No trial is made where even the lowest level takes more than this many. That level is estimated as any other step is.
const MOST_FOR_ONE_LEVEL: f64 = 2.0;
/// This many searches for μ_n are tried, and as many for μ_pq. Those that follow are taken to cost what the last did.
const MOST: usize = 2;

/// Holds the forecasts of the searches for μ_n and for μ_pq that were tried.
#[derive(Default)]
pub struct Trials([Vec<Forecast>; 2]);

impl Trials {
    /// A trial that fails forecasts nothing, since the run itself will say what is wrong.
    pub fn forecast(&mut self, group: &Group) -> Forecast {
        let known = &mut self.0[group.moment as usize];
        if known.len() < MOST {
            known.push(trial(group).ok().flatten().unwrap_or_default());
        }
        known[known.len() - 1]
    }
}

fn trial(group: &Group) -> Result<Option<Forecast>> {
    let folder = tempfile::tempdir().map_err(|cause| Error::io("create", &std::env::temp_dir(), &cause))?;
    let (store, mut planner) = (Store::new(folder.path()), Planner::default());
    let workload = planner.system(&group.members[0].1)?.workload.clone();
    let lowest = |own: &Numerics| Search::required_budget(&workload, &routes::first(own, &workload, BUDGET));
    if group.members[0].1.numerics(&workload).iter().any(|own| lowest(own) > MOST_FOR_ONE_LEVEL) {
        return Ok(None);
    }
    store.start_packing();
    let owner = Owner { pipeline: String::new(), project: None };
    let mut runner = Runner::new(&store, &mut planner, owner, Reach::Everything, &|_| ());
    let evaluation = Evaluation::new(&mut runner);
    // A few members stand for all.
    let step = group.members.len().div_ceil(MOST + 1);
    let mut members: Vec<_> = group.members.iter().step_by(step).cloned().collect();
    // The loop of a mean field has its own forecast, and must not run here.
    members.iter_mut().for_each(|own| own.1.interacting = None);
    let budget = BUDGET.min(group.budget());
    for member in members.iter_mut().filter(|_| group.moment == Moment::Pair) {
        if let Some((chosen, _)) =
            evaluation.search(&Group { members: vec![member.clone()], moment: Moment::Single }, budget)?
        {
            member.1 = member.1.pinning(chosen);
        }
    }
    let Some((level, assessment)) = evaluation.search(&Group { members, moment: group.moment }, budget)? else {
        return Ok(None);
    };
    let threads = rayon::current_num_threads();
    let outlook = Outlook::new(&level, &assessment, &workload, group.budget(), threads);
    let memory_bytes = outlook.memory + outlook.paused.min(checkpoint_bytes()?);
    Ok(Some(Forecast { seconds: outlook.seconds, memory_bytes, disk_bytes: outlook.disk }))
}
