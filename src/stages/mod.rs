//! This module defines the stages. A stage's file holds its recipe, its table's layout and its call into the physics.
//!
//! A stage's `VERSION` must rise whenever its output changes; the golden test in `tests/` sees to that.

pub mod average;
pub mod bands;
pub mod basis;
pub mod bounds;
pub mod classes;
pub mod finite;
pub mod functions;
pub mod geometry;
pub mod levels;
pub mod marker;
pub mod mean_field;
pub mod mesh;
pub mod moments;
pub mod numerics;
pub mod observable;
pub mod outlines;
pub mod periods;
pub mod pieces;
mod rows;
pub mod samples;
pub mod sectors;
pub mod shells;
pub mod split;
pub mod states;
pub mod structure_factors;
pub mod sums;
pub mod terms;
pub mod transform;
pub mod variance;

pub use moments::Job;

pub const PICTURE: &str = "picture";

/// This prefix marks a stage that only serves to estimate an error or to choose numerics.
pub const AUXILIARY: &str = "twin_";

/// Lists every stage, upstream first.
pub const NAMES: [&str; 35] = [
    geometry::NAME,
    finite::SITES,
    mean_field::NAME,
    finite::HAMILTONIAN,
    structure_factors::NAME,
    transform::NAME,
    pieces::MODES,
    pieces::BLOCKS,
    basis::NAME,
    terms::NAME,
    variance::NAME,
    classes::NAME,
    outlines::NAME,
    mesh::NAME,
    mesh::IMAGES,
    bounds::NAME,
    moments::NAME,
    moments::CORRELATION,
    split::NAME,
    sums::NAME,
    sums::CORRELATION,
    samples::NAME,
    samples::CORRELATION,
    average::NAME,
    average::CORRELATION,
    marker::NAME,
    levels::NAME,
    levels::PAIRS,
    states::NAME,
    bands::NAME,
    bands::CHERN,
    numerics::NAME,
    sectors::NAME,
    observable::NAME,
    PICTURE,
];

/// Says whether a stage holds comparison runs or sums, which no result is joined to by momentum.
pub fn is_auxiliary(stage: &str) -> bool {
    stage.starts_with(AUXILIARY) || stage == sums::NAME || stage == sums::CORRELATION
}

/// Says whether a stage's rows need their entry's `tiling` and `key` beside them when entries are stacked.
pub fn needs_labels(stage: &str) -> bool {
    ![observable::NAME, sectors::NAME, PICTURE].contains(&stage)
}
