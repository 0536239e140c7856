//! Tests of the real binary and of the public API. They are one program, so that it is linked once.

mod accuracy;
mod caching;
mod commands;
mod crystals;
mod custom;
mod disorder;
mod faults;
mod fields;
mod files;
mod formats;
mod gc;
mod golden;
mod input;
mod kernels;
mod library;
mod limits;
mod mean_field;
mod memory;
mod moire;
mod observables;
mod operators;
mod pictures;
mod pieces;
mod precision;
mod reference;
mod responses;
mod routes;
mod samples;
mod scheduler;
mod schema;
mod self_consistency;
mod sharing;
mod sites;
mod slurm;
mod solids;
mod splits;
mod sql;
mod steps;
mod store;
mod supercell;
mod support;
mod symmetry;
mod tiles;
mod wannier;

#[path = "../shared/bloch.rs"]
mod bloch;
#[path = "../shared/models.rs"]
mod models;
#[path = "../shared/rows.rs"]
mod rows;
