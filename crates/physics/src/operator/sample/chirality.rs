//! Finds whether the mean over the samples is the same for H and −H, so that every odd moment is exactly zero.
//!
//! That holds if a sign on each orbital of each site turns every link into its negative. The levels of `disorder` may
//! stay, since their negatives are as likely. Dropping the odd moments then halves the variance of a trace.

use super::Problem;
use super::links::{Link, Move};
use qcpipe_expr::{Draw, Expr, Property};
use qcpipe_geometry::{Index, index_dot};

/// Each move comes with the lattice vectors by which it can lead from one site of a sample to another.
pub fn is_chiral<'a>(problem: &Problem, moves: impl Iterator<Item = (&'a Move, Vec<Index>)>) -> bool {
    let disorder = Expr::asking(Property::Draw(Draw::OF_DISORDER)).to_json();
    let is_disorder = |&(weight, _): &(usize, _)| problem.weights[weight].formula.to_json() == disorder;
    let only_disorder = |link: &Link| link.constant == faer::c64::ZERO && link.varying.iter().all(is_disorder);
    let mut links: Vec<Vec<(usize, Index)>> = vec![Vec::new(); problem.orbitals()];
    for (own, steps) in moves {
        for (row, link) in own.each_link().filter(|(_, link)| !only_disorder(link)) {
            links[row].extend(steps.iter().map(|&step| (link.column, step)));
        }
    }
    let odd_axes = |mask: i32| std::array::from_fn(|axis| mask >> axis & 1);
    (0..1 << problem.tiling.scheme.rank()).any(|mask| has_signs(&links, odd_axes(mask)))
}

/// Says whether the orbitals can be given signs, if a step along each of the odd axes changes them too.
fn has_signs(links: &[Vec<(usize, Index)>], odd_axes: Index) -> bool {
    let mut signs = vec![None; links.len()];
    for first in 0..links.len() {
        let mut waiting = Vec::from_iter(signs[first].is_none().then_some((first, false)));
        while let Some((orbital, sign)) = waiting.pop() {
            match signs[orbital].replace(sign) {
                Some(known) if known != sign => return false,
                Some(_) => {}
                None => waiting
                    .extend(links[orbital].iter().map(|&(to, step)| (to, sign ^ (index_dot(odd_axes, step) % 2 == 0)))),
            }
        }
    }
    true
}
