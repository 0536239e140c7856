//! Builds the classes of sites by which a result is split.
//!
//! With u_c = ∫ φ 1_c dy/|W|, the mean over k of Re⟨u_c|T_n|v⟩ is Tr(P_c T_n) per site. The u_c add up to v.

use super::Basis;
use super::functions::Functions;
use qcpipe_base::{Error, Result};
use qcpipe_expr::{Expr, Property};
use qcpipe_geometry::graph::Origin;
use qcpipe_geometry::{
    Atlas, Cell, Graph, Partition, Piece, Region, Site, Structure, Symmetry, Tiling, Vector, Weight,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::f64::consts::TAU;
use std::sync::Arc;
use strum_macros::IntoStaticStr;

/// A modulated crystal's cells are this many equal bins of each phase, if it has one phase and if it has two.
pub const BINS: [usize; 2] = [64, 24];

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema, IntoStaticStr,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum By {
    Sector,
    Sheet,
    Orbital,
    Layer,
    Coordination,
    Cell,
    Site,
}

impl By {
    pub fn check_on(self, structure: &Structure) -> Result<()> {
        match (structure, self == Self::Sheet) {
            (Structure::Moire(_), false) => {
                Err(Error::at("by", "moiré layers can be split by sheet alone").hint("write by = \"sheet\""))
            }
            (Structure::Tiling(_), _) if self == Self::Site => structure.finite("by").map(drop),
            (Structure::Finite(_), _) if self == Self::Cell => {
                Err(Error::at("by", "a finite structure has no cells to split a result by").hint("write by = \"site\""))
            }
            (Structure::Finite(graph), _) if self == Self::Layer && matches!(graph.origin, Origin::File(_)) => {
                Err(Error::at("by", "the sites of a file have no layers")
                    .hint("write by = \"site\", and join the result with your file"))
            }
            (Structure::Tiling(_) | Structure::Finite(_), true) => {
                Err(Error::at("by", "only moiré layers have sheets")
                    .hint("a tiling's results can be split by sector, and some by layer or orbital"))
            }
            (Structure::Moire(_), true) | (Structure::Tiling(_) | Structure::Finite(_), false) => Ok(()),
        }
    }

    /// Says whether the split is into sectors or sheets, which have their own moments in any case.
    pub fn is_of_sectors(self) -> bool {
        self < Self::Orbital
    }

    /// Says whether the split is into classes of sites, which a stage of their own lists.
    pub fn is_of_sites(self) -> bool {
        matches!(self, Self::Layer | Self::Coordination | Self::Cell)
    }
}

#[derive(Debug, Clone)]
pub struct Class {
    pub label: i64,
    /// The class holds this fraction of all sites.
    pub share: f64,
    /// Classes that a symmetry permutes have one value, and share this number.
    pub group: usize,
    /// If the class is a cell, this holds its layer and its centroid.
    pub place: Option<(i32, Vector)>,
    /// This lists the entries of u_c, each with the number of its basis function.
    pub vector: Vec<(u32, f64)>,
}

/// A chart says where the cells lie as formulas see it: in the window before any shift, or in the phases.
pub struct Chart<'a> {
    tiling: &'a Tiling,
    /// A modulated crystal has no atlas.
    atlas: Option<Atlas<'a>>,
    pub cells: Vec<Cell>,
}

impl<'a> Chart<'a> {
    pub fn new(tiling: &'a Tiling, functions: &'a Functions<'_>) -> Result<Self> {
        let (atlas, cells) = match functions {
            Functions::Cells(partition) => {
                let moved = |part: &Region| part.shifted(-tiling.shift);
                let cell = |own: &Cell| Cell { layer: own.layer, parts: own.parts.iter().map(moved).collect() };
                (Some(partition.atlas()), partition.cells.iter().map(cell).collect())
            }
            Functions::Harmonics(_) => (None, tiling.window.iter().flat_map(|piece| bins(tiling, piece)).collect()),
            Functions::Modes(..) | Functions::ModesByIrrep(..) | Functions::Sites(_) | Functions::Constant => {
                return Err(Error::at("by", "only a basis of cells can be split by cell"));
            }
        };
        Ok(Self { tiling, atlas, cells })
    }

    /// Returns a site inside a cell.
    pub fn site(&self, cell: usize) -> Site {
        let Site { layer, internal, .. } = self.cells[cell].site();
        match self.atlas {
            Some(_) => Site::at(layer, internal + self.tiling.shift),
            None => Site { phases: [internal.x, internal.y, 0.0, 0.0], ..Site::at(layer, Vector::ZERO) },
        }
    }

    pub fn find(&self, site: Site) -> Option<usize> {
        if let Some(atlas) = &self.atlas {
            return atlas.find(site);
        }
        let phases = self.tiling.modulations.len();
        let bin = |phase: &f64| (phase / TAU * BINS[phases - 1] as f64).floor().rem_euclid(BINS[phases - 1] as f64);
        let first = self.tiling.window.iter().position(|piece| piece.layer == site.layer)?;
        Some(site.phases[..phases].iter().fold(first, |cell, own| cell * BINS[phases - 1] + bin(own) as usize))
    }
}

fn bins(tiling: &Tiling, piece: &Piece) -> Vec<Cell> {
    let count = BINS[tiling.modulations.len() - 1];
    let intervals: Vec<[f64; 2]> =
        (0..count).map(|bin| [bin, bin + 1].map(|end| TAU * end as f64 / count as f64)).collect();
    let across = if tiling.modulations.len() == 2 { intervals.clone() } else { vec![[-0.5, 0.5]] };
    let corner = |x: &[f64; 2], y: &[f64; 2], end: usize| Vector::new(x[end], y[end], 0.0);
    let cell = |x, y| Cell { layer: piece.layer, parts: vec![Region::rectangle(corner(x, y, 0), corner(x, y, 1))] };
    intervals.iter().flat_map(|x| across.iter().map(move |y| cell(x, y))).collect()
}

/// Builds the classes that the basis has sites of, in the order of their labels.
pub fn build(
    by: By,
    tiling: &Tiling,
    functions: &Functions<'_>,
    basis: &Basis,
    symmetries: &[Symmetry],
) -> Result<Vec<Class>> {
    let images = |site: Site| symmetries.iter().map(move |symmetry| symmetry.sites.apply(tiling, site));
    let mut classes = Vec::new();
    let mut add = |label: i64, least_image: i64, place, vector: Vec<(u32, f64)>| {
        let share: f64 = vector.iter().map(|&(a, u)| u * basis.wave[a as usize]).sum();
        let known = classes.binary_search_by_key(&least_image, |own: &Class| own.label);
        let group = known.map_or(classes.len(), |place| classes[place].group);
        classes.extend((share > 0.0).then_some(Class { label, share, group, place, vector }));
    };
    if by == By::Cell {
        let chart = Chart::new(tiling, functions)?;
        let mut firsts: Vec<Option<usize>> = vec![None; chart.cells.len()];
        for (number, cell) in chart.cells.iter().enumerate() {
            let vector = match functions {
                Functions::Harmonics(own) => own.over_bin(chart.site(number), BINS[tiling.modulations.len() - 1]),
                _ => vec![(number as u32, basis.wave[number])],
            };
            let least = *firsts[number].get_or_insert(number);
            if least == number {
                images(chart.site(number))
                    .filter_map(|image| chart.find(image))
                    .for_each(|image| _ = firsts[image].get_or_insert(number));
            }
            let (moment, volume) = (cell.parts.iter().map(|part| part.moment()).sum::<Vector>(), cell.volume());
            let centroid =
                [0, 1, 2].map(|axis| if axis < tiling.hidden_dimension() { moment[axis] / volume } else { 0.0 });
            add(number as i64, least as i64, Some((tiling.label(cell.layer), centroid.into())), vector);
        }
    } else {
        let property = if by == By::Layer { Property::Layer } else { Property::Coordination };
        let patterns = Partition::by_patterns(tiling, &tiling.edges().collect::<Vec<_>>());
        let value = |site: Site| tiling.property(site, property) as i32;
        let least = |cell: &Cell| (value(cell.site()), images(cell.site()).map(value).min().unwrap_or_default());
        for (label, least) in patterns.cells.iter().map(least).collect::<BTreeSet<_>>() {
            let indicator = Weight::on_sites(Expr::indicator(property, label));
            add(label.into(), least.into(), None, functions.expanded(tiling, basis, indicator)?);
        }
    }
    let firsts: Vec<usize> = classes.iter().map(|class| class.group).collect::<BTreeSet<_>>().into_iter().collect();
    classes.iter_mut().for_each(|class| class.group = firsts.partition_point(|&first| first < class.group));
    Ok(classes)
}

/// Builds the classes of a finite graph, whose basis functions are its sites.
pub fn of_graph(by: By, graph: &Graph) -> Vec<Class> {
    let labels = graph.property(if by == By::Layer { Property::Layer } else { Property::Coordination }, 0);
    let mut members: BTreeMap<i64, Vec<(u32, f64)>> = BTreeMap::new();
    labels
        .into_iter()
        .flatten()
        .zip(0..)
        .for_each(|(label, site)| members.entry(label as i64).or_default().push((site, 1.0)));
    let class = |(group, (label, vector)): (usize, (i64, Vec<_>))| Class {
        label,
        share: vector.len() as f64 / graph.sites() as f64,
        group,
        place: None,
        vector,
    };
    members.into_iter().enumerate().map(class).collect()
}

/// Returns for each group the vector that gives its value per site of its classes.
pub fn by_group(classes: &[Class]) -> Vec<Vec<(u32, f64)>> {
    let count = classes.iter().map(|class| class.group + 1).max().unwrap_or(0);
    let (mut shares, mut vectors) = (vec![0.0; count], vec![Vec::new(); count]);
    classes.iter().for_each(|class| shares[class.group] += class.share);
    for Class { group, vector, .. } in classes {
        vectors[*group].extend(vector.iter().map(|&(a, u)| (a, u / shares[*group])));
    }
    vectors
}

pub struct Classes {
    pub all: Arc<Vec<Class>>,
    /// This lists the first of each set of classes that every sector's symmetries permute. Only those are evaluated.
    pub distinct: Vec<usize>,
    /// For each class, this gives the place of its like in `distinct`.
    pub rows: Vec<usize>,
}

impl Classes {
    pub fn new(by_sector: &[Arc<Vec<Class>>]) -> Self {
        let (mut distinct, mut known) = (Vec::new(), HashMap::new());
        let row = |class: usize| {
            *known.entry(by_sector.iter().map(|own| own[class].group).collect::<Vec<_>>()).or_insert_with(|| {
                distinct.push(class);
                distinct.len() - 1
            })
        };
        Self { rows: (0..by_sector[0].len()).map(row).collect(), distinct, all: by_sector[0].clone() }
    }
}
