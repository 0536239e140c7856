//! One file per stage: its key, its table, and its call into the physics.
//!
//! A stage's `VERSION` must rise whenever its output changes; the golden test in `tests/` sees to that.

pub mod average;
pub mod basis;
pub mod bounds;
pub mod geometry;
pub mod marker;
pub mod mesh;
pub mod moments;
pub mod observable;
pub mod sectors;
pub mod settings;
pub mod structure_factors;

pub const PICTURE: &str = "picture";

/// Every stage, upstream first.
pub const NAMES: [&str; 14] = [
    geometry::NAME,
    structure_factors::NAME,
    basis::NAME,
    mesh::NAME,
    mesh::IMAGES,
    bounds::NAME,
    moments::NAME,
    moments::CORRELATION,
    average::NAME,
    average::CORRELATION,
    marker::NAME,
    sectors::NAME,
    observable::NAME,
    PICTURE,
];
