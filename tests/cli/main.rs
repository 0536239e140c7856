//! Tests of the real binary. They are one program, so that it is linked once.

mod caching;
mod commands;
mod custom;
mod formats;
mod input;
mod observables;
mod reference;
mod scheduler;
mod store;
mod support;
mod symmetry;
