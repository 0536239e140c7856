//! Spectra, Chern numbers and conductivities of quasicrystals, computed in reciprocal space for the
//! infinite tiling.
//!
//! The interface is the command line and the Parquet files that it writes, so the Rust API is one
//! function. `docs/architecture.md` is the map of the modules.

mod basis;
mod cli;
mod cost;
mod dense;
mod error;
mod expr;
mod geometry;
mod keys;
mod kpm;
mod make;
mod mesh;
mod model;
mod observables;
mod pipeline;
mod report;
mod stages;
mod store;
mod table;
mod unit;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs one command as the `qcpipe` binary would; the first argument is the program's name.
///
/// It prints to standard output and error, and installs a Ctrl-C handler that ends the process.
///
/// ```
/// assert_eq!(qcpipe::run(["qcpipe", "list"]), std::process::ExitCode::SUCCESS);
/// ```
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> ExitCode {
    cli::run(arguments.into_iter().map(Into::into).collect())
}
