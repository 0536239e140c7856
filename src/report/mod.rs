//! Pictures, summaries and the HTML page, from result tables alone.

mod figure;
pub mod html;
mod labels;
mod raster;
pub mod summary;
mod svg;
mod views;

use crate::error::Result;
use crate::table::Table;

/// Rises whenever a picture changes, so that cached ones are drawn again.
pub const VERSION: u32 = 1;

pub struct Picture {
    pub svg: Vec<u8>,
    pub png: Vec<u8>,
}

/// `companions` are other results that the picture shows where they fit.
pub fn draw(table: &Table, companions: &[Table]) -> Result<Picture> {
    let svg = svg::render(&views::figure(table, companions))?;
    Ok(Picture { png: raster::rasterise(&svg)?, svg: svg.into_bytes() })
}
