//! Pictures, summaries and the HTML page, from result tables and their layouts alone.

mod figure;
pub mod html;
mod labels;
mod raster;
pub mod summary;
mod svg;
mod views;

use crate::error::Result;
use crate::observables::layout::Layout;
use crate::table::Table;

/// Rises whenever a picture changes, so that cached ones are drawn again.
pub const VERSION: u32 = 2;

pub struct Shown<'a> {
    pub table: Table,
    pub layout: &'a Layout,
}

pub struct Picture {
    pub svg: Vec<u8>,
    pub png: Vec<u8>,
}

/// `companions` are other results that the picture shows where they fit.
pub fn draw(result: &Shown<'_>, companions: &[Shown<'_>]) -> Result<Picture> {
    let svg = svg::render(&views::figure(result, companions))?;
    Ok(Picture { png: raster::rasterise(&svg)?, svg: svg.into_bytes() })
}
