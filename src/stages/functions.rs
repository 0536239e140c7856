//! The rows of a basis's table that say what its functions are, for terms and classes to be integrated over them.

use crate::basis::BasisSpec;
use crate::basis::channels::orthogonalise::Orthogonal;
use crate::basis::functions::Functions;
use crate::basis::harmonics::Harmonics;
use crate::dense::padded;
use crate::error::Result;
use crate::geometry::partition::{Cell, Partition};
use crate::geometry::region::{HalfSpace, Region};
use crate::geometry::{Tiling, Vector};
use crate::table::{Column, Lists, Table};
use faer::Mat;

const POLYGON: &str = "polygon";
const MODE: &str = "mode";
const SITE: &str = "site";

pub fn encode(functions: &Functions<'_>, tiling: &Tiling) -> Table {
    let (mut places, mut columns, mut values) = (Vec::new(), Lists::default(), Lists::default());
    let mut add = |part: &'static str, row: usize, integers: Vec<i32>, numbers: Vec<f64>| {
        places.push((part, row));
        columns.push(integers);
        values.push(numbers);
    };
    match functions {
        Functions::Cells(partition) => {
            // The lines are kept, since ones made from the corners of a small side would be less exact.
            let side = |(at, line): (&Vector, &HalfSpace)| [at.x, at.y, line.normal.x, line.normal.y, line.offset];
            for (row, Cell { layer, parts }) in partition.cells.iter().enumerate() {
                parts.iter().for_each(|part| {
                    add(
                        POLYGON,
                        row,
                        vec![tiling.label(*layer)],
                        part.corners.iter().zip(&part.sides).flat_map(side).collect(),
                    )
                });
            }
        }
        Functions::Modes(_, Orthogonal { channels, coefficients, .. }) => {
            for mode in 0..coefficients.ncols() {
                add(
                    MODE,
                    mode,
                    channels.iter().map(|&own| own as i32).collect(),
                    coefficients.col_as_slice(mode).into(),
                );
            }
        }
        Functions::Sites(sites) => {
            sites.iter().enumerate().for_each(|(row, n)| add(SITE, row, n[..tiling.scheme.rank()].into(), Vec::new()));
        }
        Functions::Harmonics(_) | Functions::Constant => {}
    }
    Table::default()
        .text("part", places.iter().map(|place| place.0))
        .index("hop", vec![0; places.len()])
        .index("row", places.iter().map(|place| place.1))
        .with("columns", Column::Ints(columns))
        .with("values", Column::Floats(values))
}

pub fn decode<'a>(table: &Table, spec: &BasisSpec, tiling: &'a Tiling) -> Result<Functions<'a>> {
    let (parts, rows) = (table.texts("part")?, table.ints("row")?);
    let (columns, values) = (table.int_lists("columns")?, table.float_lists("values")?);
    let of = |part: &str| (0..table.rows()).filter(|&i| &*parts[i] == part).collect::<Vec<_>>();
    Ok(match (spec, spec.harmonics(tiling)) {
        (_, Some(depth)) => Functions::Harmonics(Harmonics::new(tiling, depth)),
        (BasisSpec::Cells(_), None) => {
            let side = |&[x, y, a, b, offset]: &[f64; 5]| {
                (Vector::new(x, y, 0.0), HalfSpace { normal: Vector::new(a, b, 0.0), offset })
            };
            let polygon = |&i: &usize| {
                let (corners, sides) = values.row(i).as_chunks().0.iter().map(side).unzip();
                Region { corners, sides }
            };
            let cell = |own: &[usize]| Cell {
                layer: tiling.labelled(columns.row(own[0])[0]),
                parts: own.iter().map(polygon).collect(),
            };
            let cells = of(POLYGON).chunk_by(|&a, &b| rows[a] == rows[b]).map(cell).collect();
            Functions::Cells(Partition { tiling, cells })
        }
        (BasisSpec::Channels(keys), None) => {
            let modes = of(MODE);
            let channels: Vec<usize> =
                modes.iter().take(1).flat_map(|&i| columns.row(i)).map(|&own| own as usize).collect();
            let coefficients =
                Mat::from_fn(channels.len(), modes.len(), |channel, mode| values.row(modes[mode])[channel]);
            Functions::Modes(keys.cutoff(), Orthogonal { channels, coefficients, weakest: keys.tau })
        }
        (BasisSpec::Patch(_), None) => Functions::Sites(of(SITE).into_iter().map(|i| padded(columns.row(i))).collect()),
        (BasisSpec::Kp(_), None) => Functions::Constant,
    })
}
