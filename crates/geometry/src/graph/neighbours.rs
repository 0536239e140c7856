//! Finds the pairs of points within a distance, by sorting the points into boxes of that side.

use crate::Vector;
use crate::lattice::each_in_box;
use rustc_hash::FxHashMap;
use std::ops::ControlFlow;

/// Visits each such pair once with the lower number first, until `visit` breaks off.
pub fn each_pair(
    points: &[Vector],
    dimension: usize,
    distance: f64,
    mut visit: impl FnMut(u32, u32) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let box_of = |point: &Vector| (*point / distance).floor().to_array().map(|own| own.clamp(-1e18, 1e18) as i64);
    let mut sorted: Vec<([i64; 3], u32)> = points.iter().map(box_of).zip(0..).collect();
    sorted.sort_unstable();
    let boxes = || sorted.chunk_by(|a, b| a.0 == b.0);
    let found: FxHashMap<[i64; 3], &[_]> = boxes().map(|own| (own[0].0, own)).collect();
    let mut onwards = Vec::new();
    each_in_box(dimension, -1, 1, |n| {
        onwards.extend(Some([0, 1, 2].map(|axis| i64::from(n[axis]))).filter(|by| *by > [0; 3]))
    });
    let mut beside = Vec::new();
    for own in boxes() {
        beside.clear();
        beside.extend(
            onwards.iter().filter_map(|by| found.get(&[0, 1, 2].map(|axis| own[0].0[axis] + by[axis]))).copied(),
        );
        for (place, &(_, a)) in own.iter().enumerate() {
            for &(_, b) in own[place + 1..].iter().chain(beside.iter().copied().flatten()) {
                if points[a as usize].distance_squared(points[b as usize]) <= distance * distance {
                    visit(a.min(b), a.max(b))?;
                }
            }
        }
    }
    ControlFlow::Continue(())
}
