//! Tests of the real binary. They are one program, so that it is linked once.

mod caching;
mod commands;
mod custom;
mod formats;
mod golden;
mod input;
mod observables;
mod reference;
mod scheduler;
mod store;
mod structure;
mod support;
mod symmetry;
