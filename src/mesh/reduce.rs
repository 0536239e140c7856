//! Keeps one point of each orbit, and remembers how the others follow from it.

use super::{Image, Mesh, Point};
use crate::geometry::scheme::Scheme;
use crate::geometry::{Index, Vector, norm, scale, transform, unit};
use ndarray::Array2;
use rustc_hash::FxHashMap;
use serde::Serialize;

/// An operation that leaves the model's moments as they are, perhaps together with time reversal.
#[derive(Debug, Clone, Serialize)]
pub struct Symmetry {
    /// The image of each lattice axis under the spatial part R.
    pub lattice: Vec<Index>,
    #[serde(skip)]
    pub physical: [Vector; 2],
    pub reverses_time: bool,
}

impl Symmetry {
    pub fn identity(scheme: &Scheme) -> Self {
        Self {
            lattice: (0..scheme.rank()).map(unit).collect(),
            physical: [[1.0, 0.0], [0.0, 1.0]],
            reverses_time: false,
        }
    }

    /// −1 if it reverses time, and with it every momentum.
    pub(super) fn sign(&self) -> i32 {
        if self.reverses_time { -1 } else { 1 }
    }

    /// K = ±Rᵀ, the action on k that goes with θ → ±Aᵀθ on the torus.
    fn on_momenta(&self) -> [Vector; 2] {
        [0, 1].map(|i| scale([self.physical[0][i], self.physical[1][i]], self.sign().into()))
    }
}

/// `image_of` finds where a symmetry takes a point, if that lies on the mesh.
pub fn orbits(
    dimension: usize,
    all: Vec<Point>,
    symmetries: &[Symmetry],
    image_of: impl Fn(&Symmetry, usize) -> Option<usize>,
) -> Mesh {
    let mut origins: Vec<Option<(usize, &Symmetry)>> = vec![None; all.len()];
    let mut points = Vec::new();
    for (index, point) in all.iter().enumerate() {
        if origins[index].is_none() {
            origins[index] = Some((points.len(), &symmetries[0]));
            for (image, symmetry) in symmetries[1..].iter().filter_map(|s| Some((image_of(s, index)?, s))) {
                origins[image].get_or_insert((points.len(), symmetry));
            }
            points.push(Point { weight: 0.0, ..point.clone() });
        }
    }
    let image = |(point, (source, symmetry)): (Point, (usize, &Symmetry))| {
        points[source].weight += point.weight;
        let matrix = Array2::from_shape_fn((dimension, dimension), |(i, j)| symmetry.on_momenta()[i][j]);
        Image { k: point.k, weight: point.weight, source, matrix, conjugate: symmetry.reverses_time }
    };
    let images = all.into_iter().zip(origins.into_iter().flatten()).map(image).collect();
    Mesh { points, images, radius: None }
}

pub fn momenta(scheme: &Scheme, weighted: Vec<(Vector, f64)>, symmetries: &[Symmetry]) -> Mesh {
    // The offset keeps round numbers off the edges of the bins. A point that round-off still pushes into the
    // next bin is merely computed again.
    let bin = 1e-10 * weighted.iter().map(|(k, _)| norm(*k)).fold(f64::MIN_POSITIVE, f64::max);
    let name = |k: Vector| k.map(|x| (x / bin + 0.371).floor() as i64);
    let places: FxHashMap<_, _> = weighted.iter().enumerate().map(|(place, (k, _))| (name(*k), place)).collect();
    let point = |&(k, weight): &(Vector, f64)| Point {
        k: k[..scheme.dimension].to_vec(),
        theta: scheme.torus_point(k),
        weight,
    };
    orbits(scheme.dimension, weighted.iter().map(point).collect(), symmetries, |symmetry, index| {
        places.get(&name(transform(symmetry.on_momenta(), weighted[index].0))).copied()
    })
}
