//! The physics of qcpipe, which knows nothing of files, TOML or the cache.
//!
//! "Yang et al." is D. Yang, H. Chen, D. Zhou and X. Li, *Momentum-Resolved Electronic Structure for Quasicrystals:
//! Full-Band Spectra and Chern Number*.

pub mod accuracy;
pub mod bands;
pub mod cost;
pub mod discretisation;
pub mod mean_field;
pub mod measure;
pub mod model;
pub mod numerics;
pub mod observables;
pub mod operator;
pub mod reading;
pub mod solver;
pub mod system;
