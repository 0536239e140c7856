//! This crate computes spectra, Chern numbers and conductivities of quasicrystals, in reciprocal space for the
//! infinite tiling.
//!
//! A [`Pipeline`] is what the manual describes for the command line, and [`Pipeline::make`] gives its tables as
//! Arrow record batches. It never prints, ends the process or installs a signal handler.
//!
//! ```
//! use qcpipe::arrow_array::{cast::AsArray, types::Float64Type};
//! use qcpipe::{Options, Pipeline};
//!
//! let mut options = Options::default();
//! options.cache = Some(std::env::temp_dir().join("qcpipe-example"));
//! let results = Pipeline::load("qwz")?.set("model.parameters.m", 1.5).make(&options)?;
//!
//! let table = results.table("chern").expect("the pipeline has this observable");
//! let chern = table["chern"].as_primitive::<Float64Type>().value(0);
//! assert!((chern - 1.0).abs() < 1e-3 && results.warnings().is_empty());
//! # std::fs::remove_dir_all(std::env::temp_dir().join("qcpipe-example"))?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![warn(missing_docs)]

mod api;
mod cli;
mod config;
mod graph;
mod make;
mod memory;
mod panics;
mod report;
mod stages;
mod threads;

pub use api::{Error, Options, Pipeline, Results, Warning};
/// This is the version of Arrow that the tables belong to.
pub use arrow_array;
pub use qcpipe_base::error::ErrorKind;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs one command as the `qcpipe` binary would; the first argument is the program's name.
///
/// Unlike the rest of the library, it prints to stdout and stderr, and installs signal handlers that end the process.
///
/// ```
/// assert_eq!(qcpipe::run(["qcpipe", "list"]), std::process::ExitCode::SUCCESS);
/// ```
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> ExitCode {
    cli::run(arguments.into_iter().map(Into::into).collect(), false)
}

/// Runs the `qcpipe` binary. It is no part of the public interface.
#[doc(hidden)]
pub fn main() -> ExitCode {
    cli::run(std::env::args_os().collect(), true)
}
