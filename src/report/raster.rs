//! Renders a colour map, or a whole SVG, as a PNG. All text uses the one bundled font.

use super::figure::{Axis, Map, WHITE};
use qcpipe_base::{Error, Result};
use resvg::{tiny_skia, usvg};

/// A PNG has this many pixels per point.
const DENSITY: f32 = 1.25;

fn encode(width: usize, height: usize, rgb: &[u8]) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.set_compression(png::Compression::Fast);
    let written = encoder.write_header().and_then(|mut writer| writer.write_image_data(rgb));
    written.map_err(|cause| Error::failure(format!("cannot encode a PNG: {cause}")))?;
    Ok(bytes)
}

/// Returns, for each of evenly spaced pixels, the grid line before it and how far it lies towards the next.
fn pixels(axis: &[f64]) -> Vec<(usize, f64)> {
    let (count, last) = (axis.len().clamp(400, 900), axis.len() - 1);
    let locate = |pixel: usize| {
        let value = axis[0] + (axis[last] - axis[0]) * (pixel as f64 + 0.5) / count as f64;
        let before = axis.partition_point(|&line| line <= value).clamp(1, last) - 1;
        (before, (value - axis[before]) / (axis[before + 1] - axis[before]))
    };
    (0..count).map(locate).collect()
}

/// Renders a colour map as a PNG by bilinear interpolation. The map needs at least two lines along each axis.
pub fn map_image(map: &Map, bar: &Axis, (low, high): (f64, f64)) -> Result<Vec<u8>> {
    let (columns, rows) = (pixels(&map.xs), pixels(&map.ys));
    let colours: Vec<_> = (0..256).map(|level| bar.shade(f64::from(level) / 255.0)).collect();
    let mut rgb = Vec::with_capacity(3 * columns.len() * rows.len());
    for &(j, up) in rows.iter().rev() {
        for &(i, across) in &columns {
            let along = |j: usize| (1.0 - across) * map.values[(j, i)] + across * map.values[(j, i + 1)];
            let fraction = ((1.0 - up) * along(j) + up * along(j + 1) - low) / (high - low);
            rgb.extend(if fraction.is_nan() { WHITE } else { colours[((fraction * 255.0).round() as usize).min(255)] });
        }
    }
    encode(columns.len(), rows.len(), &rgb)
}

pub fn bar_image(bar: &Axis) -> Result<Vec<u8>> {
    encode(1, 256, &(0..256).rev().flat_map(|level| bar.shade(f64::from(level) / 255.0)).collect::<Vec<_>>())
}

struct BundledFont;

impl usvg::FontResolver for BundledFont {
    fn select_font(&self, _: &usvg::Font) -> Option<usvg::FontKey> {
        Some(usvg::FontKey(0))
    }

    fn select_fallback(&self, _: char, _: &usvg::Font, _: &[usvg::FontKey]) -> Option<usvg::FontKey> {
        None
    }

    fn load(&self, _: usvg::FontKey) -> Option<usvg::FontData> {
        Some(usvg::FontData::new(dejavu::sans::regular(), 0))
    }
}

pub fn rasterise(svg: &str) -> Result<Vec<u8>> {
    let resolvers = usvg::Resolvers { font: &BundledFont, ..Default::default() };
    let tree = usvg::Tree::from_str(svg, &usvg::Options::default(), &resolvers);
    let tree = tree.map_err(|cause| Error::failure(format!("cannot rasterise a picture: {cause}")))?;
    let [width, height] = [tree.size().width(), tree.size().height()].map(|points| (points * DENSITY) as u32);
    let mut pixmap = tiny_skia::Pixmap::new(width, height).ok_or_else(|| Error::failure("a picture has no area"))?;
    resvg::render(&tree, tiny_skia::Transform::from_scale(DENSITY, DENSITY), &mut pixmap.as_mut());
    // The background is opaque, so the alpha channel says nothing.
    let rgb: Vec<u8> = pixmap.data().chunks_exact(4).flat_map(|pixel| [pixel[0], pixel[1], pixel[2]]).collect();
    encode(width as usize, height as usize, &rgb)
}
