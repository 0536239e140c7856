//! Finds the point group that a set of channels keeps, and its real irreducible representations (irreps).
//!
//! A random symmetric matrix that commutes with the regular representation has the irreps as its eigenspaces.
//! The method is that of Dixon, Math. Comp. 24, 707 (1970).

use faer::{Mat, Side};
use qcpipe_base::dense::dot;
use qcpipe_geometry::{Cutoff, HalfSpace, Index, Operation, Piece, Site, Tiling, Vector, index_dot, unit};

const CLOSE: f64 = 1e-8;
/// This direction lies on no mirror of a window, and picks one of its equivalent parts.
const GENERIC: Vector = Vector::new(0.839_4, 0.471_3, 0.270_7);

pub struct Irrep {
    pub dimension: usize,
    /// Holds the orthogonal matrix D(g) of each operation.
    pub matrices: Vec<Mat<f64>>,
}

pub struct Group<'a> {
    /// The identity comes first.
    pub operations: Vec<&'a Operation>,
    /// The trivial one comes first, and the dimensions rise.
    pub irreps: Vec<Irrep>,
}

impl Irrep {
    /// Returns D(g) x.
    pub fn image(&self, operation: usize, x: &[f64]) -> Vec<f64> {
        self.matrices[operation].row_iter().map(|row| dot(row.iter(), x)).collect()
    }

    /// Lists the unit vector along each component.
    pub fn components(&self) -> impl Iterator<Item = Vec<f64>> {
        (0..self.dimension).map(|one| (0..self.dimension).map(|i| f64::from(i == one)).collect())
    }

    /// Returns an orthonormal basis of the vectors that an operation of order one or two multiplies by `sign`.
    pub fn with_parity(&self, operation: usize, sign: f64) -> Vec<Vec<f64>> {
        range(self.dimension, |i, j| (f64::from(i == j) + sign * self.matrices[operation][(i, j)]) / 2.0)
    }
}

impl<'a> Group<'a> {
    /// Returns the whole group if all its irreps are real. A window with rotations but no mirror has complex ones, and
    /// gets a subgroup of two operations, or of one.
    pub fn new(tiling: &'a Tiling, cutoff: Cutoff) -> Self {
        let keeps = |operation: &&Operation| cutoff.is_kept_by(operation) && maps_waves(tiling, operation);
        let all: Vec<&Operation> = tiling.point_group().iter().filter(keeps).collect();
        let identity = &tiling.point_group()[0];
        let pairs = all.iter().filter(|own| is_involution(tiling, own)).map(|&own| vec![identity, own]);
        let with_irreps = |operations: Vec<&'a Operation>| {
            Some(Self { irreps: irreps(&multiplication(tiling, &operations)?)?, operations })
        };
        [all.clone()].into_iter().chain(pairs).find_map(with_irreps).unwrap_or_else(|| Self {
            operations: vec![identity],
            irreps: vec![Irrep { dimension: 1, matrices: vec![Mat::ones(1, 1)] }],
        })
    }
}

/// Returns the index of the wave e(gx), up to a phase, given that of e(x).
pub fn image_of_wave(tiling: &Tiling, operation: &Operation, index: Index) -> Index {
    let along = |axis: usize| operation.lattice.get(axis).map_or(0, |&image| index_dot(index, image));
    tiling.scheme.layers.reduced(std::array::from_fn(along))
}

/// Says whether `image_of_wave` agrees with the operation's map of the sites.
fn maps_waves(tiling: &Tiling, operation: &Operation) -> bool {
    let (scheme, sites) = (&tiling.scheme, &operation.sites);
    (0..scheme.rank()).all(|axis| {
        let (wave, image) = (scheme.wave(unit(axis)), scheme.wave(image_of_wave(tiling, operation, unit(axis))));
        let slip = |&layer| wave.phase_on(sites.of_layer(layer) - sites.layer_shift) - image.phase_on(layer);
        image.internal.abs_diff_eq(sites.matrix.transpose() * wave.internal, CLOSE)
            && tiling.layers.iter().all(|layer| (slip(layer) / 2.0).sin().abs() < CLOSE)
    })
}

/// Says whether these operations, one after the other, move every site as `other` does.
fn act_as(tiling: &Tiling, in_turn: &[&Operation], other: &Operation) -> bool {
    let mut corners = tiling.window.iter().flat_map(|own| own.region.corners.iter().map(|&y| Site::at(own.layer, y)));
    corners.all(|site| {
        let moved = in_turn.iter().fold(site, |site, operation| operation.sites.apply(tiling, site));
        let target = other.sites.apply(tiling, site);
        moved.layer == target.layer && moved.internal.abs_diff_eq(target.internal, CLOSE)
    })
}

/// Says whether an operation moves some sites, and is its own inverse.
pub fn is_involution(tiling: &Tiling, operation: &Operation) -> bool {
    let identity = &tiling.point_group()[0];
    (operation.physical * operation.physical).abs_diff_eq(identity.physical, CLOSE)
        && !act_as(tiling, &[operation], identity)
}

/// Returns the number of each product gh, or `None` if the operations form no group on the sites.
fn multiplication(tiling: &Tiling, operations: &[&Operation]) -> Option<Vec<Vec<usize>>> {
    let product = |g: &Operation, h: &Operation| {
        // The matrices differ in the sign of an axis that the tiling lacks.
        let agrees = |own: &Operation, axis| (own.physical - g.physical * h.physical).col(axis).length() < CLOSE;
        let place = operations.iter().position(|own| (0..tiling.scheme.dimension).all(|axis| agrees(own, axis)))?;
        act_as(tiling, &[h, g], operations[place]).then_some(place)
    };
    let table = operations.iter().map(|g| operations.iter().map(|h| product(g, h)).collect());
    table.collect::<Option<Vec<_>>>().filter(|table| !table.is_empty())
}

fn irreps(products: &[Vec<usize>]) -> Option<Vec<Irrep>> {
    let (order, mut rng) = (products.len(), fastrand::Rng::with_seed(3));
    let (factors, mut commuting): (Vec<f64>, Mat<f64>) =
        ((0..order).map(|_| rng.f64()).collect(), Mat::zeros(order, order));
    for (h, row) in products.iter().enumerate() {
        for (&product, factor) in row.iter().zip(&factors) {
            commuting[(product, h)] += factor;
            commuting[(h, product)] += factor;
        }
    }
    let eigen = commuting.self_adjoint_eigen(Side::Lower).ok()?;
    let (levels, mut found): (Vec<usize>, Vec<(Irrep, Vec<f64>)>) = ((0..order).rev().collect(), Vec::new());
    for level in levels.chunk_by(|&a, &b| eigen.S()[a] - eigen.S()[b] < CLOSE) {
        let basis = range(order, |i, j| level.iter().map(|&k| eigen.U()[(i, k)] * eigen.U()[(j, k)]).sum());
        let matrix = |row: &Vec<usize>| {
            Mat::from_fn(level.len(), level.len(), |i, j| dot(row.iter().map(|&gh| &basis[i][gh]), &basis[j]))
        };
        let matrices: Vec<Mat<f64>> = products.iter().map(matrix).collect();
        let character: Vec<f64> = matrices.iter().map(|own| own.diagonal().column_vector().sum()).collect();
        let shared = |other: &[f64]| (dot(&character, other) / order as f64).round();
        if shared(&character) != 1.0 {
            return None;
        }
        if found.iter().all(|(_, other)| shared(other) == 0.0) {
            found.push((Irrep { dimension: level.len(), matrices }, character));
        }
    }
    // The trivial irrep has the highest level, since all factors are positive.
    found.sort_by_key(|(irrep, _)| irrep.dimension);
    Some(found.into_iter().map(|(irrep, _)| irrep).collect())
}

/// Returns an orthonormal basis of a projector's range. It projects fixed vectors, so that every processor finds the
/// same basis up to round-off, which no eigensolver promises.
pub fn range(size: usize, projector: impl Fn(usize, usize) -> f64) -> Vec<Vec<f64>> {
    let rank = (0..size).map(|i| projector(i, i)).sum::<f64>().round() as usize;
    let (mut basis, mut rng) = (Vec::<Vec<f64>>::new(), fastrand::Rng::with_seed(4));
    for _ in 0..rank {
        let mut x: Vec<f64> = (0..size).map(|_| rng.f64() - 0.5).collect();
        // A second pass removes the round-off of the first.
        for _ in 0..2 {
            x = (0..size).map(|i| (0..size).map(|j| projector(i, j) * x[j]).sum()).collect();
            for earlier in &basis {
                let overlap = dot(earlier, &x);
                x.iter_mut().zip(earlier).for_each(|(own, other)| *own -= overlap * other);
            }
            let length = dot(&x, &x).sqrt();
            x.iter_mut().for_each(|own| *own /= length);
        }
        basis.push(x);
    }
    basis
}

/// Returns a part of the pieces whose images under a group of operations cover them, each piece with the number of
/// its images. It keeps the highest site of each orbit, by layer and then along a generic direction.
pub fn fundamental(tiling: &Tiling, pieces: &[Piece], operations: &[&Operation]) -> Vec<(Piece, f64)> {
    let part = |piece: &Piece| {
        let (own, mut sides, mut idle) = (tiling.own_layer(piece.layer), Vec::new(), 0);
        for Operation { sites, .. } in operations {
            let normal = sites.matrix.transpose() * GENERIC - GENERIC;
            match tiling.own_layer(sites.of_layer(own)).to_array().cmp(&own.to_array()) {
                std::cmp::Ordering::Greater => return None,
                std::cmp::Ordering::Less => {}
                std::cmp::Ordering::Equal if normal.length() < CLOSE => idle += 1,
                std::cmp::Ordering::Equal => sides.push(HalfSpace {
                    normal: normal.normalize(),
                    offset: -GENERIC.dot(sites.shift) / normal.length(),
                }),
            }
        }
        let region = piece.region.clip_all(sides.iter().copied())?;
        Some((Piece { layer: piece.layer, region }, operations.len() as f64 / f64::from(idle)))
    };
    pieces.iter().filter_map(part).collect()
}
