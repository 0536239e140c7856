//! Makes pictures, summaries and the HTML page, from result tables and their layouts alone.

mod figure;
pub mod html;
mod labels;
mod raster;
pub mod summary;
mod svg;
mod swept;
#[cfg(test)]
mod tests;
mod uncertainty;
mod views;
mod wording;

use qcpipe_base::{Result, Table};
use qcpipe_physics::observables::layout::Layout;

/// This version must be raised whenever a picture changes, so that cached pictures are drawn again.
pub const VERSION: u32 = 5;

#[derive(Clone)]
pub struct Shown<'a> {
    pub table: Table,
    pub layout: &'a Layout,
}

pub struct Picture {
    pub svg: Vec<u8>,
    pub png: Vec<u8>,
}

/// Holds the other results that a picture may show.
#[derive(Clone, Copy)]
pub struct Companions<'a> {
    pub all: &'a [Shown<'a>],
    /// This many of them were asked for. The rest may only colour gaps.
    pub named: usize,
}

/// Draws a result, with its companions where they fit. Also returns a warning for each of `names` that is not shown.
/// `names` lists the named companions first, and then any that the run leaves out.
/// A result by cell has `outlines` for its first sweep points.
pub fn draw(
    result: &Shown<'_>,
    companions: Companions<'_>,
    names: &[String],
    outlines: &[Table],
) -> Result<(Picture, Vec<String>)> {
    let all = swept::as_axes(result, companions.all);
    let (figure, drawn) = views::figure(&all[0], Companions { all: &all[1..], ..companions }, outlines);
    let svg = svg::render(&figure)?;
    let left_out = names.iter().enumerate().filter(|(number, _)| !drawn.contains(number));
    let warning = |(number, name)| {
        if number >= companions.named {
            return format!("its picture lacks `{name}` of `with`, which this run does not make; name that too");
        }
        format!(
            "its picture has no place for `{name}` of `with`; one each of `gaps`, `pseudogaps` and `chern` fits along an \
             energy axis, a `dos` beside bands, and `zones` in the k-plane"
        )
    };
    Ok((Picture { png: raster::rasterise(&svg)?, svg: svg.into_bytes() }, left_out.map(warning).collect()))
}
