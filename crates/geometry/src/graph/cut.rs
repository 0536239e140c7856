//! This module reads `[sample]`, which says what piece of a structure is taken.

use super::MAX_SITES;
use crate::Vector;
use crate::padding::vector;
use crate::region::{edges, mean};
use qcpipe_base::{Error, Result, Unit};
use qcpipe_expr::keys::{between, key, length};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A site this near the outline lies on it, and belongs to the sample.
const ON_THE_OUTLINE: f64 = 1e-8;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub struct SampleKeys {
    /// "disc", "square", the corners [[x, y], …] of a polygon, or "periodic".
    #[schemars(transform = key().or("disc"))]
    shape: Shape,
    /// The radius of a disc, or half the side of a square.
    #[schemars(transform = length().titled("Radius"))]
    radius: Option<f64>,
    /// Where the shape is put; at the origin if left out.
    #[schemars(length(max = 3), transform = between(-1e5, 1e5).unit(Unit::Length))]
    centre: Option<Vec<f64>>,
    /// About how many sites a periodic sample holds.
    #[schemars(transform = between(1, MAX_SITES as u32).excludes("radius").titled("Sites"))]
    sites: Option<usize>,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
enum Shape {
    Named(Name),
    Corners(#[schemars(length(max = 1000))] Vec<[f64; 2]>),
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Name {
    Disc,
    Square,
    Periodic,
}

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "shape", rename_all = "snake_case")]
pub enum Cut {
    Disc { radius: f64, centre: Vec<f64> },
    Square { radius: f64, centre: Vec<f64> },
    Polygon { corners: Vec<[f64; 2]> },
    Periodic { sites: usize },
}

impl SampleKeys {
    /// Checks the keys together, for a structure of this dimension.
    pub fn checked(self, dimension: usize) -> Result<Cut> {
        let mut centre = self.centre.clone().unwrap_or_default();
        if self.centre.is_some() && (centre.len() < dimension || centre[dimension..].iter().any(|&own| own != 0.0)) {
            return Err(Error::at("centre", format!("it needs {dimension} component(s), one for each axis")));
        }
        centre.resize(dimension, 0.0);
        let needed = |key: &str, hint: &str| Error::at(key, "it is missing, and has no default").hint(hint);
        let radius = || {
            let hint = "give the size as `radius`; `sites` belongs to shape = \"periodic\"";
            self.radius.ok_or_else(|| needed("radius", hint))
        };
        match self.shape {
            Shape::Named(Name::Disc) => Ok(Cut::Disc { radius: radius()?, centre }),
            Shape::Named(Name::Square) => Ok(Cut::Square { radius: radius()?, centre }),
            Shape::Named(Name::Periodic) if centre.iter().any(|&own| own != 0.0) => {
                Err(Error::at("centre", "a periodic sample has none").hint("geometry.phason selects another cell"))
            }
            Shape::Named(Name::Periodic) => {
                let hint = "a periodic sample takes `sites` in place of `radius`";
                Ok(Cut::Periodic { sites: self.sites.ok_or_else(|| needed("sites", hint))? })
            }
            Shape::Corners(_) if dimension != 2 => {
                Err(Error::at("shape", format!("a polygon needs two dimensions, and this structure has {dimension}"))
                    .hint(
                        "take \"disc\" or \"square\", which are an interval on a chain, and a ball and a cube in space",
                    ))
            }
            Shape::Corners(_) if self.radius.is_some() || self.sites.is_some() => {
                let key = if self.radius.is_some() { "radius" } else { "sites" };
                Err(Error::at(key, "the corners alone give a polygon its size").hint("leave it out"))
            }
            Shape::Corners(corners) if corners.len() < 3 => Err(Error::at("shape", "a polygon needs three corners")),
            Shape::Corners(corners) if corners.iter().flatten().any(|own| own.abs() > 1e5) => {
                Err(Error::at("shape", "a corner lies beyond the limit of 100000 from the origin"))
            }
            Shape::Corners(corners) => {
                Ok(Cut::Polygon { corners: corners.iter().map(|[x, y]| [x + centre[0], y + centre[1]]).collect() })
            }
        }
    }
}

impl Cut {
    /// Returns the key that sets its size.
    pub fn size_key(&self) -> &'static str {
        match self {
            Self::Disc { .. } | Self::Square { .. } => "sample.radius",
            Self::Polygon { .. } => "sample.shape",
            Self::Periodic { .. } => "sample.sites",
        }
    }

    /// Returns the centre and the radius of a ball that holds it, unless it is periodic.
    pub(super) fn ball(&self) -> Option<(Vector, f64)> {
        let (centre, radius) = match self {
            Self::Disc { radius, centre } => (vector(centre), *radius),
            Self::Square { radius, centre } => (vector(centre), radius * (centre.len() as f64).sqrt()),
            Self::Polygon { corners } => {
                let centre = mean(corners.iter().map(|own| vector(own)));
                (centre, corners.iter().map(|own| vector(own).distance(centre)).fold(0.0, f64::max))
            }
            Self::Periodic { .. } => return None,
        };
        Some((centre, radius + 1e-6))
    }

    pub(super) fn contains(&self, point: Vector) -> bool {
        match self {
            Self::Disc { radius, centre } => point.distance(vector(centre)) <= radius + ON_THE_OUTLINE,
            Self::Square { radius, centre } => (point - vector(centre)).abs().max_element() <= radius + ON_THE_OUTLINE,
            Self::Polygon { corners } => {
                let sides = || edges(corners.iter().map(|own| vector(own) - point));
                let touches = |(a, b): (Vector, Vector)| {
                    let along = (a.dot(a - b) / a.distance_squared(b).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
                    a.lerp(b, along).length() <= ON_THE_OUTLINE
                };
                let crosses =
                    |&(a, b): &(Vector, Vector)| (a.y > 0.0) != (b.y > 0.0) && a.cross(b).z / (b.y - a.y) > 0.0;
                sides().filter(crosses).count() % 2 == 1 || sides().any(touches)
            }
            Self::Periodic { .. } => true,
        }
    }

    pub(super) fn refuse_empty(&self, sites: usize) -> Result<()> {
        if sites > 0 {
            return Ok(());
        }
        Err(Error::at(self.size_key(), "the sample holds no site").hint("enlarge it, or move its `centre`"))
    }
}
