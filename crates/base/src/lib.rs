//! This crate holds what all of qcpipe shares: the error type, units, tables, digests and a few numerical helpers.

pub mod dense;
pub mod digest;
pub mod error;
pub mod latest;
pub mod legendre;
pub mod table;
pub mod unit;

pub use digest::{Fields, Hasher};
pub use error::{Error, ErrorKind, Result};
pub use table::{Column, Lists, Table};
pub use unit::{Unit, UnitNames};
