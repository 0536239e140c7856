//! Solves H₀ + U Σ (n↑ − ½)(n↓ − ½) − μN in mean field, for a spinless H₀ with one orbital.
//!
//! Both orders lead to H = [[K, F], [F*, K′]] with K = H₀ + W, where the level W = U(n − 1)/2 − μ and the field F vary
//! from site to site. For pairing K′ = −K* and F is Δ. For magnetism K′ = K between the states ↑ ± ↓, and F = −U sz.
//! With ρ the Fermi function of H, the equations are n = 2ρ₁₁ and F = −|U| ρ₁₂ on each site.
//!
//! The first is the theory of de Gennes, *Superconductivity of Metals and Alloys* (1966), and the second that of Penn,
//! Phys. Rev. 142, 350 (1966).

mod errors;
mod iteration;
mod keys;
mod ladder;
mod medium;
mod mixing;
mod problem;
mod runs;
mod settings;
mod sites;
mod solution;
mod window;

pub use keys::{Interaction, Order};
pub use problem::{Controls, Goal, Problem};
pub use runs::{Progress, Watcher};
pub use solution::{Outcome, Place, Solution, Source, State};
