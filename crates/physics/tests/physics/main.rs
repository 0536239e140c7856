//! Tests of the physics, without a process or a cache. They are one program, so that it is linked once.

mod bands;
mod bases;
mod blocks;
mod crystals;
mod exact;
mod gaps;
mod hops;
mod lab;
mod layers;
mod levels;
mod meshes;
mod moire;
mod plain_layers;
mod plain_tiling;
mod recurrences;
mod rough;
mod round_off;
mod samples;
mod sampling;
mod sites;
mod soft_edges;
mod solids;
mod splits;
mod steps;
mod structure;
mod supplied;
#[path = "../../../geometry/tests/geometry/support.rs"]
mod support;

#[path = "../../../../tests/shared/bloch.rs"]
mod bloch;
#[path = "../../../../tests/shared/models.rs"]
mod models;
#[expect(dead_code, reason = "only the tests of the application use some of it")]
#[path = "../../../../tests/shared/rows.rs"]
mod rows;
