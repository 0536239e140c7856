//! Defines "finer" once, for the uncertainty, the search for numerics, and `qcpipe converge`.
//!
//! The steps decide which moments are stored, so a change of one is a new version of the stage `numerics`.

use super::basis::approximant::{MAX_SITES, MAX_VECTORS, Sampling, VECTORS_PER_SAMPLE};
use super::basis::channels::ChannelKeys;
use super::basis::kp::Kp;
use super::basis::patch::Patch;
use super::mesh::{MAX_POINTS, MeshSpec, Pbz, Polygon};
use super::{BasisSpec, Discretisation, Pace, Sizes};

/// One level multiplies the points of a torus by this factor, and the functions of a basis by the next.
const MORE_POINTS: f64 = 2.3;
const MORE_FUNCTIONS: f64 = 2.0;
/// A finer comparison run has this many times as many of either.
const FINER: f64 = 2.2;
/// A larger approximant has this many times the sites, which leaves room for one with less strain.
const MORE_SITES: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Knob {
    Basis,
    Mesh,
}

/// A step says how far to go.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Step {
    /// It goes about a tenth further, to find the finest run that fits a budget.
    Slight,
    /// It goes to the next level of a search, and never beyond a limit.
    Level,
    /// It goes far enough for the difference to show the error.
    Comparison,
    /// It goes as far as `qcpipe converge` looks.
    Convergence,
}

impl Step {
    /// Raises a count along each of some axes, so that their product grows by the step's factor.
    fn along(self, axes: f64, count: usize, level_factor: f64) -> usize {
        let scaled = |factor: f64| count as f64 * factor.powf(1.0 / axes);
        let next = match self {
            Self::Slight => count * 11 / 10 + 1,
            Self::Level => scaled(level_factor).round() as usize,
            Self::Comparison => scaled(FINER).ceil() as usize,
            Self::Convergence => count + count / 3,
        };
        next.max(count + 1)
    }

    /// Raises a count that has no levels by half.
    pub fn half_again(count: usize) -> usize {
        count + count.div_ceil(2).max(1)
    }
}

impl Sampling {
    pub fn refined(self, knob: Knob) -> Option<Self> {
        let finer = match knob {
            Knob::Basis if self.is_finite => return None,
            Knob::Basis => Self { sites: MORE_SITES * self.sites, ..self },
            Knob::Mesh => Self { vectors: 2 * self.vectors.next_multiple_of(VECTORS_PER_SAMPLE), ..self },
        };
        Some(finer).filter(|own| own.sites <= MAX_SITES && own.vectors <= MAX_VECTORS)
    }
}

impl Discretisation {
    /// Turns one knob by one step. It returns `None` where nothing is finer.
    pub fn refine(&self, knob: Knob, step: Step, sizes: &Sizes) -> Option<Self> {
        let (with_basis, more) = (|basis| Self { basis, mesh: self.mesh.clone() }, Step::half_again);
        let with_mesh = |mesh| Self { basis: self.basis, mesh };
        let bulk = |basis| Self::bulk(basis, &self.mesh);
        Some(match (knob, self.basis) {
            (_, BasisSpec::Approximant(_) | BasisSpec::Sites(_)) => Self::sampled(self.sampling()?.refined(knob)?),
            // The one function of a crystal is exact, which only `converge` sets out to show.
            (Knob::Basis, _) if sizes.structure.hidden_dimension() == 0 && step != Step::Convergence => return None,
            (Knob::Basis, BasisSpec::Cells(_) | BasisSpec::Shells(_)) => {
                let depth = Some(self.deeper(step, sizes)).filter(|&own| step != Step::Level || own <= sizes.max_depth);
                self.at_depth(depth?)
            }
            (Knob::Basis, BasisSpec::Channels(keys)) => with_basis(BasisSpec::Channels(ChannelKeys {
                l1_radius: keys.l1_radius.map(|radius| radius + 1),
                r_parallel: keys.r_parallel.map(|radius| radius + 1.0),
                r_internal: keys.r_internal.map(|radius| (1.25 * radius).ceil()),
                ..keys
            })),
            (Knob::Basis, BasisSpec::Patch(own)) => with_basis(BasisSpec::Patch(Patch { sites: 2 * own.sites, ..own })),
            (Knob::Basis, BasisSpec::Kp(_)) => return None,
            (Knob::Mesh, BasisSpec::Kp(Kp { rings })) => bulk(BasisSpec::Kp(Kp { rings: more(rings) })),
            (Knob::Mesh, BasisSpec::Patch(own)) => bulk(BasisSpec::Patch(Patch { vectors: 2 * own.vectors, ..own })),
            (Knob::Mesh, BasisSpec::Cells(_) | BasisSpec::Channels(_) | BasisSpec::Shells(_)) => match self.mesh {
                MeshSpec::Torus(torus) => {
                    Some(self.on_torus(step.along(sizes.axes(), torus.divisions, MORE_POINTS)))
                        .filter(|finer| step != Step::Level || finer.mesh.count(&sizes.structure) <= MAX_POINTS)?
                }
                MeshSpec::Pbz(own) => with_mesh(MeshSpec::Pbz(Pbz { divisions: more(own.divisions), ..own })),
                MeshSpec::Polygon(own) => {
                    with_mesh(MeshSpec::Polygon(Polygon { divisions: more(own.divisions), ..own }))
                }
                MeshSpec::Path(_) | MeshSpec::Grid(_) | MeshSpec::Points(_) => return None,
                MeshSpec::Disc { .. } | MeshSpec::Random { .. } | MeshSpec::Samples { .. } => return None,
            },
        })
    }

    pub(super) fn deeper(&self, step: Step, sizes: &Sizes) -> usize {
        let depth = self.depth().unwrap_or_default();
        let scaled = || step.along(sizes.structure.hidden_dimension() as f64, depth, MORE_FUNCTIONS);
        match (sizes.pace, step) {
            // Many shells are needed at a small twist, where each gains little. Too few miss most of the hopping.
            (Pace::Decisive, _) => (depth + (depth / 4).max(1)).max(sizes.requirements.least_depth),
            (Pace::Gradual | Pace::Costly, Step::Slight | Step::Level) => scaled(),
            (Pace::Gradual, Step::Comparison | Step::Convergence) => scaled().max(depth + 2),
            (Pace::Costly, Step::Comparison | Step::Convergence) => depth + 1,
        }
    }
}
