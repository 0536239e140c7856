//! Tests of the geometry. They are one program, so that it is linked once.

mod approximants;
mod lattices;
mod regions;
mod support;
mod tilings;
mod transforms;
