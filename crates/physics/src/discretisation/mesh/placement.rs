//! Places the momenta of moiré layers about Γ or a sheet's K, on the scale of its zone or of the moiré zone.

use qcpipe_base::{Error, Result};
use qcpipe_expr::keys::between;
use qcpipe_geometry::region::edges;
use qcpipe_geometry::{Structure, Vector, Zone};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
pub struct Placement {
    /// For moiré layers: the middle of a grid or the origin of points; Γ if left out. A path has its corner K there.
    centre: Option<Centre>,
    /// For moiré layers: the zone that sets its size; the sheet's if left out. With `moire`, `extent` and `k` count radii of the moiré zone.
    scale: Option<Scale>,
    /// For moiré layers: the sheet whose K and zone these are, counted from 0; the first if left out.
    #[schemars(transform = between(0, 1000))]
    sheet: Option<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
enum Centre {
    Gamma,
    K,
    #[serde(rename = "K'")]
    Opposite,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Scale {
    Sheet,
    Moire,
}

/// This holds the zone, the origin and the unit that a mesh is laid out with.
pub struct Placed {
    /// A path goes to the middle of the side between its first two corners, and on to the second.
    pub zone: Zone,
    /// The middle of the zone lies at this momentum.
    pub origin: Vector,
    /// A grid is centred on this momentum, and listed points are measured from it.
    pub centre: Vector,
    /// The momenta that the user gives are multiples of this unit.
    pub unit: f64,
}

/// Shifts a point. A shift of zero is skipped: it would change the sign of a zero, which enters the cache keys.
pub fn moved(point: Vector, by: Vector) -> Vector {
    if by == Vector::ZERO { point } else { point + by }
}

impl Placement {
    pub fn check(&self, structure: &Structure) -> Result<()> {
        let Structure::Moire(stack) = structure else {
            let given = self.centre.map(|_| "centre").or(self.scale.map(|_| "scale")).or(self.sheet.map(|_| "sheet"));
            let refused = |key| Error::at(format!("mesh.{key}"), "it belongs to moiré layers").hint("leave it out");
            return given.map(refused).map_or(Ok(()), Err);
        };
        if let Some(sheet) = self.sheet.filter(|&sheet| sheet >= stack.sheets.len()) {
            let message = format!("there is no sheet {sheet}; there are {}, counted from 0", stack.sheets.len());
            return Err(Error::at("mesh.sheet", message));
        }
        if self.scale == Some(Scale::Moire) && stack.moire().is_none() {
            let message = "these lattices agree along a line or altogether, so they have no moiré zone";
            return Err(Error::at("mesh.scale", message).hint("leave it out, or give the sheets a twist"));
        }
        Ok(())
    }

    /// Works out where a mesh lies on a structure. `zone` is used for a tiling only.
    pub fn on(&self, structure: &Structure, zone: &Zone) -> Placed {
        let stack = match structure {
            Structure::Tiling(_) | Structure::Finite(_) => {
                return Placed { zone: zone.clone(), origin: Vector::ZERO, centre: Vector::ZERO, unit: 1.0 };
            }
            Structure::Moire(stack) => stack,
        };
        let (sheet, centre) = (self.sheet.unwrap_or_default(), self.centre.unwrap_or(Centre::Gamma));
        let valley = stack.sheets[sheet].valley() * if centre == Centre::Opposite { -1.0 } else { 1.0 };
        let (layer, moire) = (stack.layer_of[sheet], stack.moire().filter(|_| self.scale == Some(Scale::Moire)));
        let corners = moire.unwrap_or(stack.layers[layer].reciprocal()).cell().corners;
        let nearest = |corners: Vec<Vector>| {
            let distance = |corner: &Vector| corner.distance(valley) - 1e-9 * valley.cross(*corner).z;
            corners.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or_default()
        };
        // The side of the moiré zone that leads from this layer's K to the other's, on the zone that lies towards Γ.
        let across = moire.map(|_| nearest(stack.layers[1 - layer].reciprocal().cell().corners) - valley);
        let misfit = |&[neighbour, corner]: &[Vector; 2]| {
            let bent = across.map_or(0.0, |across| (neighbour - corner).normalize().distance(across.normalize()));
            bent - 1e-3 * corner.normalize().dot(valley.normalize()) - 1e-6 * corner.cross(neighbour).z.signum()
        };
        let sides = edges(corners.iter().copied()).flat_map(|(a, b)| [[a, b], [b, a]]);
        let side = sides.min_by(|a, b| misfit(a).total_cmp(&misfit(b))).unwrap_or_default();
        let zone = Zone { corners: side.into_iter().chain(corners).collect(), faces: Vec::new() };
        let (origin, centre) = if centre == Centre::Gamma { Default::default() } else { (valley - side[1], valley) };
        Placed { unit: moire.map_or(1.0, |_| zone.radius()), zone, origin, centre }
    }
}
