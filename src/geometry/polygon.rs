//! Convex polygons that remember the line of each side.
//!
//! A new corner is the meeting of two of those lines, never a point between two computed corners, so
//! round-off does not compound however often a polygon is cut.

use super::{TOLERANCE, Vector, add, cross, dot, norm, scale, sub};

/// The points y with `normal`·y ≤ `offset`; the normal has length one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct HalfPlane {
    pub normal: Vector,
    pub offset: f64,
}

impl HalfPlane {
    pub fn excess(&self, point: Vector) -> f64 {
        dot(self.normal, point) - self.offset
    }

    pub fn flipped(&self) -> Self {
        Self { normal: scale(self.normal, -1.0), offset: -self.offset }
    }

    pub fn shifted(&self, by: Vector) -> Self {
        Self { normal: self.normal, offset: self.offset + dot(self.normal, by) }
    }

    pub fn meet(&self, other: &Self) -> Vector {
        let (a, b) = (self.normal, other.normal);
        let determinant = cross(a, b);
        [
            (self.offset * b[1] - other.offset * a[1]) / determinant,
            (other.offset * a[0] - self.offset * b[0]) / determinant,
        ]
    }
}

/// A side runs anticlockwise from its corner to the next side's.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Side {
    pub corner: Vector,
    pub line: HalfPlane,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Polygon {
    pub sides: Vec<Side>,
}

impl Polygon {
    /// From anticlockwise corners, each a strict left turn.
    pub fn new(corners: &[Vector]) -> Self {
        let side = |(i, &corner): (usize, &Vector)| {
            let along = sub(corners[(i + 1) % corners.len()], corner);
            let normal = scale([along[1], -along[0]], 1.0 / norm(along));
            Side { corner, line: HalfPlane { normal, offset: dot(normal, corner) } }
        };
        Self { sides: corners.iter().enumerate().map(side).collect() }
    }

    pub fn rectangle(low: Vector, high: Vector) -> Self {
        Self::new(&[low, [high[0], low[1]], high, [low[0], high[1]]])
    }

    /// The convex hull, by gift wrapping, or `None` if it has no area.
    pub fn hull(points: &[Vector]) -> Option<Self> {
        let tilted = |p: &Vector| dot(*p, [1.0, 0.001_234_5]);
        let start = *points.iter().min_by(|a, b| tilted(a).total_cmp(&tilted(b)))?;
        let mut corners = vec![start];
        for _ in points {
            let here = *corners.last()?;
            let mut others = points.iter().map(|&p| (p, sub(p, here))).filter(|(_, step)| norm(*step) > 1e-9);
            let first = others.next()?;
            let (next, _) = others.fold(first, |best, other| {
                let turn = cross(best.1, other.1) / (norm(best.1) * norm(other.1));
                if turn < -1e-9 || (turn <= 1e-9 && norm(other.1) > norm(best.1)) { other } else { best }
            });
            if norm(sub(next, start)) <= 1e-9 {
                return (corners.len() >= 3).then(|| Self::new(&corners));
            }
            corners.push(next);
        }
        None
    }

    pub fn corners(&self) -> impl Iterator<Item = Vector> + Clone {
        self.sides.iter().map(|side| side.corner)
    }

    /// Each side's two ends.
    pub fn edges(&self) -> impl Iterator<Item = (Vector, Vector)> {
        self.corners().zip(self.corners().cycle().skip(1))
    }

    pub fn area(&self) -> f64 {
        let origin = self.sides[0].corner;
        self.edges().map(|(a, b)| cross(sub(a, origin), sub(b, origin))).sum::<f64>() / 2.0
    }

    /// The mean of the corners, which lies inside.
    pub fn centre(&self) -> Vector {
        scale(self.corners().fold([0.0; 2], add), 1.0 / self.sides.len() as f64)
    }

    /// The integral of a function, exact up to the second degree. The rule has every symmetry that the polygon has.
    pub fn integral(&self, mut function: impl FnMut(Vector) -> f64) -> f64 {
        let centre = self.centre();
        let triangle = |(a, b): (Vector, Vector)| {
            let near = |corner: Vector| scale(add(add(a, b), add(centre, scale(corner, 3.0))), 1.0 / 6.0);
            cross(sub(a, centre), sub(b, centre)) / 6.0
                * [a, b, centre].map(near).map(&mut function).iter().sum::<f64>()
        };
        self.edges().map(triangle).sum()
    }

    pub fn radius_about(&self, centre: Vector) -> f64 {
        self.corners().map(|corner| norm(sub(corner, centre))).fold(0.0, f64::max)
    }

    /// The lowest and the highest corner of the bounding box.
    pub fn bounding_box(&self) -> [Vector; 2] {
        self.corners().fold([[f64::MAX; 2], [f64::MIN; 2]], |[low, high], c| {
            [[low[0].min(c[0]), low[1].min(c[1])], [high[0].max(c[0]), high[1].max(c[1])]]
        })
    }

    pub fn contains(&self, point: Vector) -> bool {
        self.sides.iter().all(|side| side.line.excess(point) <= 0.0)
    }

    pub fn within(&self, plane: &HalfPlane) -> bool {
        self.corners().all(|corner| plane.excess(corner) <= TOLERANCE)
    }

    pub fn shifted(&self, by: Vector) -> Self {
        let side = |side: &Side| Side { corner: add(side.corner, by), line: side.line.shifted(by) };
        Self { sides: self.sides.iter().map(side).collect() }
    }

    /// The part inside `plane`, or `None` if it has no area.
    pub fn clip(&self, plane: &HalfPlane) -> Option<Self> {
        if self.within(&plane.flipped()) {
            return None;
        }
        let mut sides = Vec::with_capacity(self.sides.len() + 1);
        for (side, (from, to)) in self.sides.iter().zip(self.edges()) {
            let (from, to) = (plane.excess(from), plane.excess(to));
            if from <= TOLERANCE {
                let leaves_at_once = from >= -TOLERANCE && to > TOLERANCE;
                sides.push(if leaves_at_once { Side { line: *plane, ..*side } } else { *side });
            }
            if from < -TOLERANCE && to > TOLERANCE {
                sides.push(Side { corner: side.line.meet(plane), line: *plane });
            } else if from > TOLERANCE && to < -TOLERANCE {
                sides.push(Side { corner: side.line.meet(plane), line: side.line });
            }
        }
        (sides.len() >= 3).then_some(Self { sides })
    }

    /// The part inside every plane.
    pub fn clip_all(&self, planes: impl Iterator<Item = HalfPlane> + Clone) -> Option<Self> {
        if planes.clone().any(|plane| self.within(&plane.flipped())) {
            return None;
        }
        let mut cutting = planes.filter(|plane| !self.within(plane));
        cutting.try_fold(self.clone(), |rest, plane| rest.clip(&plane))
    }

    /// The part that lies in `other` after a step: self ∩ (other − step).
    pub fn landing_in(&self, other: &Self, step: Vector) -> Option<Self> {
        self.clip_all(other.sides.iter().map(|side| side.line.shifted(scale(step, -1.0))))
    }

    /// The part that misses `other` after a step, as convex pieces.
    pub fn missing(&self, other: &Self, step: Vector) -> Vec<Self> {
        if self.landing_in(other, step).is_none() {
            return vec![self.clone()];
        }
        let mut pieces = Vec::new();
        let mut rest = Some(self.clone());
        for side in &other.sides {
            let Some(polygon) = rest else { break };
            let plane = side.line.shifted(scale(step, -1.0));
            pieces.extend(polygon.clip(&plane.flipped()));
            rest = polygon.clip(&plane);
        }
        pieces
    }
}
