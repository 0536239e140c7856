//! Convex regions of internal space, which remember the plane of each side.

mod flat;
mod half_space;

pub use half_space::HalfSpace;

use super::{TOLERANCE, Vector};

/// A polygon in the plane z = 0.
#[derive(Debug, Clone, PartialEq)]
pub struct Region {
    /// They run anticlockwise, and side i leads from corner i to the next.
    pub corners: Vec<Vector>,
    pub sides: Vec<HalfSpace>,
}

impl Region {
    pub fn volume(&self) -> f64 {
        flat::area(self)
    }

    /// The integral of a function, exact up to the second degree. The rule has every symmetry that the region has.
    pub fn integral(&self, function: impl FnMut(Vector) -> f64) -> f64 {
        flat::integral(self, function)
    }

    /// The mean of the corners, which lies inside.
    pub fn centre(&self) -> Vector {
        mean(self.corners.iter().copied())
    }

    pub fn radius_about(&self, centre: Vector) -> f64 {
        self.corners.iter().map(|corner| corner.distance(centre)).fold(0.0, f64::max)
    }

    pub fn radius(&self) -> f64 {
        self.radius_about(self.centre())
    }

    /// The lowest and the highest corner of the bounding box. A polygon's has the thickness of a padded axis.
    pub fn bounding_box(&self) -> [Vector; 2] {
        let widened = |[low, high]: [Vector; 2], &corner| [low.min(corner), high.max(corner)];
        let [low, high] = self.corners.iter().fold([Vector::MAX, Vector::MIN], widened);
        [low.with_z(-0.5), high.with_z(0.5)]
    }

    pub fn contains(&self, point: Vector) -> bool {
        self.sides.iter().all(|side| side.excess(point) <= 0.0)
    }

    pub fn within(&self, side: &HalfSpace) -> bool {
        self.corners.iter().all(|&corner| side.excess(corner) <= TOLERANCE)
    }

    pub fn shifted(&self, by: Vector) -> Self {
        let mut shifted = self.clone();
        shifted.corners.iter_mut().for_each(|corner| *corner += by);
        shifted.sides.iter_mut().for_each(|side| *side = side.shifted(by));
        shifted
    }

    /// The part inside `side`, or `None` if it has no volume.
    pub fn clip(&self, side: &HalfSpace) -> Option<Self> {
        if self.within(&side.flipped()) { None } else { flat::clip(self, side) }
    }

    /// The part inside all of the sides.
    pub fn clip_all(&self, sides: impl Iterator<Item = HalfSpace> + Clone) -> Option<Self> {
        if sides.clone().any(|side| self.within(&side.flipped())) {
            return None;
        }
        let mut cutting = sides.filter(|side| !self.within(side));
        let Some(first) = cutting.next() else { return Some(self.clone()) };
        cutting.try_fold(self.clip(&first)?, |rest, side| rest.clip(&side))
    }

    /// The part that lies in `other` after a step: self ∩ (other − step).
    pub fn landing_in(&self, other: &Self, step: Vector) -> Option<Self> {
        self.clip_all(other.sides.iter().map(|side| side.shifted(-step)))
    }

    /// The part that misses `other` after a step, as convex pieces.
    pub fn missing(&self, other: &Self, step: Vector) -> Vec<Self> {
        if self.landing_in(other, step).is_none() {
            return vec![self.clone()];
        }
        let (mut pieces, mut rest) = (Vec::new(), Some(self.clone()));
        for side in other.sides.iter().map(|side| side.shifted(-step)) {
            let Some(region) = rest else { break };
            pieces.extend(region.clip(&side.flipped()));
            rest = region.clip(&side);
        }
        pieces
    }
}

pub fn mean(points: impl ExactSizeIterator<Item = Vector>) -> Vector {
    let share = 1.0 / points.len() as f64;
    points.sum::<Vector>() * share
}

/// Each corner of a closed outline, with the next.
pub fn edges(corners: impl Iterator<Item = Vector> + Clone) -> impl Iterator<Item = (Vector, Vector)> {
    corners.clone().zip(corners.cycle().skip(1))
}
