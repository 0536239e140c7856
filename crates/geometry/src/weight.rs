//! A weight is a real function w(y) over the window, by which a term of a model depends on where its hop starts.

use crate::site::key_of;
use crate::{Hop, Index, Operation, Partition, Piece, Profile, Site, Tiling, Vector};
use qcpipe_base::{Error, Result};
use qcpipe_expr::draw::scrambled;
use qcpipe_expr::{Expr, Luck, Property, Question};
use serde::Serialize;
use std::collections::BTreeSet;
use std::f64::consts::TAU;

/// A weight that varies within a local pattern is sampled at about this many sites over the whole window.
const SAMPLES: f64 = 600.0;
/// Limits the neighbours that formulas look at, since each cuts the window with the outline of a shifted copy.
const MAX_PROBES: usize = 120;
const PEAK_STEPS: usize = 200;
/// The search for a peak stops at this step. Any nearer, round-off at a removable singularity would pass for a pole.
const NEAREST_TO_A_POLE: f64 = 1e-11;

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Weight {
    /// Gives the index of the term's hop among the tiling's hops, or `None` for an on-site term.
    pub hop: Option<usize>,
    pub formula: Expr,
    /// This is true if the weight is the formula's imaginary part, and false for its real part.
    pub imaginary: bool,
    /// If this is set it gives the values, and the formula only says what they depend on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile: Option<Profile>,
}

impl Weight {
    pub fn new(hop: Option<usize>, formula: Expr, imaginary: bool) -> Self {
        Self { hop, formula, imaginary, profile: None }
    }

    pub fn on_sites(formula: Expr) -> Self {
        Self::new(None, formula, false)
    }

    pub fn of_profile(tiling: &Tiling, profile: Profile) -> Self {
        let variable = match tiling.hidden_dimension() {
            0 => Property::Layer,
            _ if tiling.is_modulated() => Property::Phase(0),
            _ => Property::Internal(0),
        };
        Self { profile: Some(profile), ..Self::on_sites(Expr::asking(variable)) }
    }

    pub fn hop_in<'t>(&self, tiling: &'t Tiling) -> Option<&'t Hop> {
        self.hop.map(|hop| &tiling.hops[hop])
    }

    /// Returns the pieces of the window from which the hop starts, or the whole window for an on-site weight.
    pub fn window<'t>(&self, tiling: &'t Tiling) -> &'t [Piece] {
        self.hop_in(tiling).map_or(&tiling.window, |hop| &hop.window)
    }

    pub fn at(&self, tiling: &Tiling, site: Site) -> f64 {
        if let Some(profile) = &self.profile {
            return (profile.at)(site);
        }
        let property = |Question { property, far }: Question| match self.hop_in(tiling).filter(|_| far) {
            Some(hop) => tiling.property(tiling.stepped(site, hop.index), property),
            None => tiling.property(site, property),
        };
        self.given(tiling, site.luck, property, &mut Vec::new())
    }

    /// Evaluates it from the `luck` of the site where it starts, and the `property` of either end.
    pub fn given(&self, tiling: &Tiling, luck: Luck, property: impl Fn(Question) -> f64, stack: &mut Vec<f64>) -> f64 {
        let answer = |question: Question| match (question.property, self.hop_in(tiling)) {
            (Property::Draw(draw), Some(hop)) if draw.is_of_bond => {
                draw.with(luck.map(|key| scrambled(key) ^ key_of(hop.index)))
            }
            _ => property(question),
        };
        if !self.formula.is_complex() {
            return self.formula.evaluate_at(&[], answer, stack);
        }
        let value = self.formula.evaluate_complex(&[], answer);
        if self.imaginary { value.im } else { value.re }
    }

    /// Searches for the largest |w| near the best of `sites`. That finds a pole, which the sites would all miss.
    pub fn peak(&self, tiling: &Tiling, sites: &[Site]) -> Option<Site> {
        let sized = |site: Site| (self.at(tiling, site).abs(), site);
        let (mut height, mut peak) = sites.iter().copied().map(sized).max_by(|a, b| a.0.total_cmp(&b.0))?;
        let pieces = self.window(tiling);
        let region = &pieces.iter().find(|own| own.layer == peak.layer && own.region.contains(peak.internal))?.region;
        let mut reach = region.radius_about(peak.internal) / 8.0;
        for _ in 0..PEAK_STEPS {
            let axes = &Vector::AXES[..if region.is_solid() { 3 } else { 2 }];
            let moves = axes.iter().flat_map(|&axis| [axis * reach, -axis * reach]);
            let moves = moves.map(|by| peak.moved(by));
            let inside = moves.filter(|site| region.contains(site.internal));
            match inside.map(sized).find(|own| own.0 > height) {
                Some(higher) => (height, peak) = higher,
                None if reach > NEAREST_TO_A_POLE => reach /= 2.0,
                None => break,
            }
        }
        Some(peak)
    }

    /// Returns whether the weight depends only on the local pattern, and not on an internal position, a phase or a draw.
    pub fn is_of_patterns(&self) -> bool {
        is_of_patterns(&self.formula)
    }
}

fn is_of_patterns(formula: &Expr) -> bool {
    formula
        .questions()
        .all(|own| !matches!(own.property, Property::Internal(_) | Property::Phase(_) | Property::Draw(_)))
}

/// Returns the lattice vectors at which the formulas look for a site, with their images under a `group`.
pub fn probes<'f>(
    tiling: &Tiling,
    formulas: impl IntoIterator<Item = &'f Expr>,
    group: &[Operation],
) -> Result<Vec<Index>> {
    let mut probes = BTreeSet::new();
    for question in formulas.into_iter().flat_map(Expr::questions) {
        match question.property {
            Property::Coordination => probes.extend(tiling.edges()),
            Property::Has { step, .. } => _ = probes.insert(tiling.lattice_vector(&step)),
            Property::Layer | Property::Sublattice | Property::Internal(_) | Property::Phase(_) | Property::Draw(_) => {
            }
        }
    }
    let images: Vec<Index> = probes.iter().flat_map(|&n| group.iter().map(move |own| own.image(n))).collect();
    let probes: BTreeSet<Index> = probes.into_iter().chain(images).map(|n| tiling.scheme.layers.shortest(n)).collect();
    if probes.len() > MAX_PROBES && tiling.scheme.internal_dimension > 0 {
        let count = probes.len();
        let message =
            format!("with their images under the tiling's symmetries, its formulas look at {count} neighbours");
        return Err(Error::at("model", format!("{message}; the limit is {MAX_PROBES}")).hint("use `has` on fewer"));
    }
    Ok(probes.into_iter().collect())
}

/// Picks the sites at which weights are compared. They cover every pair of patterns that a hop joins.
pub struct Sampler<'a> {
    partition: Partition<'a>,
    is_of_patterns: bool,
}

impl<'a> Sampler<'a> {
    pub fn new(tiling: &'a Tiling, formulas: &[&Expr], group: &[Operation]) -> Result<Self> {
        let partition = Partition::by_patterns(tiling, &probes(tiling, formulas.iter().copied(), group)?);
        Ok(Self { partition, is_of_patterns: formulas.iter().copied().all(is_of_patterns) })
    }

    /// Returns sample sites from which the hop starts, or from the whole window for `None`.
    pub fn sites(&self, hop: Option<usize>) -> Vec<Site> {
        let (tiling, mut rng, mut sites) = (self.partition.tiling, fastrand::Rng::with_seed(1), Vec::new());
        for overlap in self.partition.atlas().overlaps(hop.map(|hop| &tiling.hops[hop])) {
            let (region, inside) = (&overlap.piece.region, Site::inside(&overlap.piece));
            if self.is_of_patterns {
                sites.push(inside);
                continue;
            }
            let count = (SAMPLES * region.volume() / tiling.volume) as usize + 1;
            for turn in 0..count {
                let internal = region.random_point(turn, &mut rng);
                let luck = [Luck::Lowest, Luck::Highest].get(turn).copied().unwrap_or(Luck::Key(sites.len() as u64));
                sites.push(Site { internal, phases: std::array::from_fn(|_| TAU * rng.f64()), luck, ..inside });
            }
        }
        sites
    }
}
