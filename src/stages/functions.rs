//! This module encodes a basis's functions as rows of its table, so that terms and classes can be integrated over them.

use super::pieces;
use super::rows::{self, Row, Rows};
use faer::Mat;
use qcpipe_base::dense::padded;
use qcpipe_base::{Result, Table};
use qcpipe_geometry::region::END_OF_FACE;
use qcpipe_geometry::{Cell, HalfSpace, Partition, Region, Tiling, Vector};
use qcpipe_physics::discretisation::BasisSpec;
use qcpipe_physics::discretisation::basis::channels::orthogonalise::Orthogonal;
use qcpipe_physics::discretisation::basis::functions::Functions;
use qcpipe_physics::discretisation::basis::harmonics::Harmonics;

const POLYGON: &str = "polygon";
const POLYHEDRON: &str = "polyhedron";
const MODE: &str = "mode";
const SITE: &str = "site";

pub fn encode(functions: &Functions<'_>, tiling: &Tiling) -> Table {
    let mut rows = Rows::default();
    let mut add = |part, row, integers: Vec<i32>, numbers: Vec<f64>| rows.add((part, 0, row), integers, numbers);
    match functions {
        Functions::Cells(partition) => {
            for (row, Cell { layer, parts }) in partition.cells.iter().enumerate() {
                for part in parts {
                    let (faces, values) = region_row(part);
                    let columns = [tiling.label(*layer)].into_iter().chain(faces).collect();
                    add(if part.is_solid() { POLYHEDRON } else { POLYGON }, row, columns, values);
                }
            }
        }
        Functions::Modes(_, Orthogonal { channels, coefficients, .. }) => {
            for mode in 0..coefficients.ncols() {
                let columns = channels.iter().map(|&own| own as i32).collect();
                add(MODE, mode, columns, coefficients.col_as_slice(mode).into());
            }
        }
        Functions::Sites(sites) => {
            sites.iter().enumerate().for_each(|(row, n)| add(SITE, row, n[..tiling.scheme.rank()].into(), Vec::new()));
        }
        Functions::ModesByIrrep(_, modes) => {
            modes.iter().enumerate().for_each(|(irrep, own)| pieces::encode_modes(&mut rows, irrep, own));
        }
        Functions::Harmonics(_) | Functions::Constant => {}
    }
    rows.table()
}

pub fn decode<'a>(table: &Table, spec: &BasisSpec, tiling: &'a Tiling) -> Result<Functions<'a>> {
    let rows = rows::read(table)?;
    let of = |part: &str| rows.iter().filter(|row| row.part == part).collect::<Vec<_>>();
    Ok(match (spec, spec.harmonics(tiling)) {
        (_, Some(depth)) => Functions::Harmonics(Harmonics::new(tiling, depth)),
        (BasisSpec::Cells(_), None) => {
            let cell = |own: &[&Row<'_>]| Cell {
                layer: tiling.labelled(own[0].columns[0]),
                parts: own.iter().map(|part| region_of(&part.columns[1..], part.values)).collect(),
            };
            let cells = [of(POLYGON), of(POLYHEDRON)].concat().chunk_by(|a, b| a.row == b.row).map(cell).collect();
            Functions::Cells(Partition { tiling, cells })
        }
        (BasisSpec::Channels(keys), None) if pieces::is_in_blocks(table) => {
            Functions::ModesByIrrep(*keys, pieces::decode_modes(&rows))
        }
        (BasisSpec::Channels(keys), None) => {
            let modes = of(MODE);
            let channels: Vec<usize> =
                modes.iter().take(1).flat_map(|own| own.columns).map(|&own| own as usize).collect();
            let coefficients = Mat::from_fn(channels.len(), modes.len(), |channel, mode| modes[mode].values[channel]);
            Functions::Modes(keys.cutoff(), Orthogonal { channels, coefficients, weakest: keys.tau })
        }
        (BasisSpec::Patch(_), None) => Functions::Sites(of(SITE).into_iter().map(|own| padded(own.columns)).collect()),
        (BasisSpec::Kp(_) | BasisSpec::Approximant(_) | BasisSpec::Sites(_) | BasisSpec::Shells(_), None) => {
            Functions::Constant
        }
    })
}

/// Encodes a region as one row. It keeps the planes, since ones rebuilt from a small side's corners are less exact.
fn region_row(region: &Region) -> (Vec<i32>, Vec<f64>) {
    let Region { corners, sides, faces } = region;
    if !region.is_solid() {
        let side = |(at, line): (&Vector, &HalfSpace)| [at.x, at.y, line.normal.x, line.normal.y, line.offset];
        return (Vec::new(), corners.iter().zip(sides).flat_map(side).collect());
    }
    let planes = sides.iter().flat_map(|side| side.normal.extend(side.offset).to_array());
    let faces = faces.iter().map(|&place| if place == END_OF_FACE { -1 } else { place.into() });
    (faces.collect(), planes.chain(corners.iter().flat_map(Vector::to_array)).collect())
}

fn region_of(faces: &[i32], values: &[f64]) -> Region {
    let faces: Vec<u16> = faces.iter().map(|&place| place.try_into().unwrap_or(END_OF_FACE)).collect();
    if faces.is_empty() {
        let side = |&[x, y, a, b, offset]: &[f64; 5]| {
            (Vector::new(x, y, 0.0), HalfSpace { normal: Vector::new(a, b, 0.0), offset })
        };
        let (corners, sides) = values.as_chunks().0.iter().map(side).unzip();
        return Region { corners, sides, faces };
    }
    let (planes, corners) = values.split_at(4 * faces.iter().filter(|&&place| place == END_OF_FACE).count());
    let side = |&[x, y, z, offset]: &[f64; 4]| HalfSpace { normal: Vector::new(x, y, z), offset };
    let corners = corners.as_chunks().0.iter().map(|&corner| Vector::from_array(corner)).collect();
    Region { corners, sides: planes.as_chunks().0.iter().map(side).collect(), faces }
}
