//! This module reads `[geometry]`, which names a built-in tiling or defines the user's own.
//! The Penrose and Ammann-Beenker tilings are defined as in Appendix A of Yang et al.

use crate::definition::{Definition, Entries, Rows, Shape, Window};
use crate::graph::{Listing, SiteFiles};
use crate::moire::keys::{Moire, TwistedGraphene};
use crate::structure::Whole;
use crate::wannier::Embedding;
use crate::{StructureSpec, tiles};
use qcpipe_base::dense::padded;
use qcpipe_base::{Error, Result, Unit};
use qcpipe_expr::keys::{between, key, lattice};
use qcpipe_expr::site::MAX_PHASES;
use qcpipe_expr::{Form, Parameters};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::f64::consts::{GOLDEN_RATIO, PI};

#[derive(Deserialize, JsonSchema)]
pub struct GeometryKeys {
    #[serde(flatten)]
    tiling: TilingKind,
    /// γ, with an entry for each lattice axis. The window moves by P⊥γ.
    #[schemars(transform = between(-100, 100))]
    phason: Option<Vec<f64>>,
    /// A further move of the window, given in internal space. With one internal dimension, it may be a plain number.
    #[schemars(transform = between(-100, 100).written(Form::Vector))]
    shift: Option<Vec<f64>>,
    /// Neighbours as lattice vectors, beside those of a built-in tiling. The reverse of each is implied.
    #[schemars(transform = lattice())]
    hops: Option<Vec<Vec<i32>>>,
    /// Every neighbour within this distance, to one part in a thousand, is a hop too.
    #[schemars(transform = between(1e-6, 1e6).unit(Unit::Length))]
    hop_distance: Option<f64>,
    /// Wave vectors q on a crystal, such as [["2*pi/golden"]]. A model's formulas get each q·r as phase1, phase2, …
    #[schemars(length(max = MAX_PHASES), transform = between(-10_000, 10_000).unit(Unit::Momentum))]
    modulations: Option<Vec<Vec<f64>>>,
    /// With "tiles", a site lies at the centre of each tile, and an edge crosses each shared side.
    #[schemars(transform = key().or("vertices"))]
    sites: SiteKind,
}

#[derive(PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum SiteKind {
    Vertices,
    Tiles,
}

#[derive(Deserialize, JsonSchema, strum_macros::IntoStaticStr)]
#[serde(tag = "tiling", rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum TilingKind {
    /// The tenfold rhombus tiling, with hops along edges and the short diagonals of thin rhombi.
    Penrose,
    /// The eightfold tiling, with hops along edges and the short diagonals of rhombi.
    #[schemars(extend("x-alias" = "AB"))]
    AmmannBeenker,
    /// The chain with edges of length 1 and 1/τ.
    Fibonacci,
    /// The square lattice.
    Square,
    /// The periodic chain with edges of length 1.
    Chain,
    /// The Ammann-Kramer tiling of two rhombohedra, with hops along its edges.
    Icosahedral,
    /// The simple cubic lattice.
    Cubic,
    Custom(Custom),
    TwistedGraphene(TwistedGraphene),
    Moire(Moire),
    File(FileKeys),
    Wannier90(WannierKeys),
}

/// A finite structure of your own, as a table of sites.
#[derive(Deserialize, JsonSchema)]
pub struct FileKeys {
    /// A CSV or Parquet file with the columns x, y and z, as far as there are any. Each further column is a variable of the model.
    file: String,
    /// A file with the columns from and to, which count the sites from 0. This or `hop_distance` is required.
    #[schemars(transform = key().excludes("hop_distance"))]
    bonds: Option<String>,
    /// Sites per unit of length, area or volume, which conductivities need. If left out, it is estimated.
    #[schemars(transform = between(1e-9, 1e9))]
    density: Option<f64>,
}

/// A crystal and its model from Wannier90.
#[derive(Deserialize, JsonSchema)]
pub struct WannierKeys {
    /// A SEED_hr.dat or a SEED_tb.dat. The other files of that seed are found beside it.
    file: String,
    /// The lattice in ångströms, with a vector in each column, in place of that of the files.
    parallel: Option<Vec<Vec<f64>>>,
}

/// The sites P∥n for every integer vector n whose P⊥n lies in the window.
#[derive(Deserialize, JsonSchema)]
pub struct Custom {
    /// P∥, with a row for each physical dimension.
    parallel: Vec<Vec<f64>>,
    /// P⊥, with a row for each internal dimension.
    internal: Option<Vec<Vec<f64>>>,
    /// Integers λ; a site lies on the layer λ·n. It may be a list of up to four such rows.
    layers: Option<Rows>,
    /// "cube", an interval [low, high], the corners of a convex polygon or polyhedron, or a list of pieces.
    #[schemars(transform = key().or("cube"))]
    window: WindowKeys,
    /// The hops that are tile edges; all of them if left out.
    #[schemars(transform = lattice())]
    edges: Option<Vec<Vec<i32>>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
enum WindowKeys {
    Named(WindowName),
    Pieces(#[schemars(length(max = 64))] Vec<PieceKeys>),
    Interval([f64; 2]),
    Corners(#[schemars(length(max = 256), inner(length(min = 2, max = 3)))] Vec<Vec<f64>>),
    Piece(PieceKeys),
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum WindowName {
    Cube,
}

#[derive(Deserialize, JsonSchema)]
struct PieceKeys {
    /// The layer that the piece lies on; a list, if `layers` has several rows. A crystal's pieces have nothing else.
    #[schemars(transform = key().or(0))]
    layer: Entries,
    /// [low, high], with one internal dimension.
    interval: Option<[f64; 2]>,
    /// The corners of a convex polygon, with two internal dimensions.
    #[schemars(length(max = 256), transform = key().excludes("interval"))]
    polygon: Option<Vec<[f64; 2]>>,
    /// The corners of a convex polyhedron in any order, with three internal dimensions.
    #[schemars(length(max = 256), transform = key().excludes("interval").excludes("polygon"))]
    polyhedron: Option<Vec<[f64; 3]>>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Geometry {
    pub tiling: &'static str,
    /// Records the twist angle of twisted graphene, only for people to read.
    twist: Option<f64>,
    /// Records the parameters of the user's own moiré sheets, only for people to read.
    parameters: Option<Parameters>,
    #[serde(flatten)]
    pub structure: StructureSpec,
    /// This names the Wannier90 file that holds the model, and says how that lies in the crystal.
    #[serde(skip)]
    pub wannier: Option<(String, Embedding)>,
}

impl Geometry {
    pub fn with_structure(&self, structure: StructureSpec) -> Self {
        Self { structure, ..self.clone() }
    }

    /// Converts a unit that is declared in tile edges to this structure's own.
    pub fn unit(&self, unit: Unit) -> Unit {
        let is_atomic = self.wannier.is_some() || matches!(self.structure, StructureSpec::Moire { .. });
        if is_atomic { unit.in_angstroms() } else { unit }
    }
}

impl GeometryKeys {
    /// Refuses each of the keys of a cut-and-project set that is given, but for those `allowed`.
    fn refuse_keys_of_tilings(&self, allowed: &[&str], what: &str, hint: &str) -> Result<()> {
        let all = [
            ("phason", self.phason.is_some()),
            ("shift", self.shift.is_some()),
            ("hops", self.hops.is_some()),
            ("hop_distance", self.hop_distance.is_some()),
            ("modulations", self.modulations.is_some()),
            ("sites", self.sites == SiteKind::Tiles),
        ];
        match all.into_iter().find(|(key, is_given)| *is_given && !allowed.contains(key)) {
            Some((key, _)) => {
                Err(Error::at(key, format!("it belongs to a tiling, and has no meaning for {what}")).hint(hint))
            }
            None => Ok(()),
        }
    }

    pub fn checked(self, files: &dyn SiteFiles) -> Result<Geometry> {
        let twist = if let TilingKind::TwistedGraphene(keys) = &self.tiling { Some(keys.twist) } else { None };
        let parameters = if let TilingKind::Moire(keys) = &self.tiling { Some(keys.parameters.clone()) } else { None };
        let tiling = (&self.tiling).into();
        let described = |structure, wannier| Ok(Geometry { tiling, twist, parameters, structure, wannier });
        match &self.tiling {
            TilingKind::File(FileKeys { file, bonds, density }) => {
                self.refuse_keys_of_tilings(&["hop_distance"], "a file of sites", "leave it out")?;
                let listing = Listing::read(files, (file, bonds.as_deref()), self.hop_distance, *density)?;
                return described(StructureSpec::Finite { whole: Whole::Listing(listing.into()), cut: None }, None);
            }
            TilingKind::Wannier90(WannierKeys { file, parallel }) => {
                self.refuse_keys_of_tilings(&[], "a model from Wannier90", "leave it out; the file lists the hops")?;
                let lattice = files.lattice(file).map_err(|error| error.or_at("file"))?;
                let (definition, embedding) = lattice.crystal(parallel.clone())?;
                return described(StructureSpec::Tiling(definition.into()), Some((file.clone(), embedding)));
            }
            TilingKind::TwistedGraphene(_) | TilingKind::Moire(_) => {
                let hint = "leave it out; the model's `range` says how far hops reach, and a sheet may list its own";
                self.refuse_keys_of_tilings(&[], "moiré layers", hint)?;
            }
            _ => {}
        }
        let mut structure = self.tiling.structure()?;
        let StructureSpec::Tiling(definition) = &mut structure else { return described(structure, None) };
        definition.modulations = self.modulations.unwrap_or_default();
        // A shift of zero gives the same cache key as no shift.
        let nonzero = |given: Option<Vec<f64>>, length| given.filter(|given| *given != vec![0.0; length]);
        definition.phason = nonzero(self.phason, definition.written_rank()).unwrap_or_default();
        definition.shift = nonzero(self.shift, definition.internal.len()).unwrap_or_default();
        let mut hops = self.hops.unwrap_or_default();
        if self.sites == SiteKind::Tiles {
            let within_geometry = |error: Error| Error {
                key: error.key.as_ref().map(|key| key.trim_start_matches("geometry.").into()),
                ..error
            };
            **definition = tiles::centres(definition).map_err(within_geometry)?;
            for hop in &mut hops {
                if hop.len() != definition.written_rank() {
                    return Err(Error::at(
                        "hops",
                        format!("the hop {hop:?} needs {} integers, which count half edges", definition.written_rank()),
                    ));
                }
                *hop = definition.meant(padded(hop))[..definition.parallel[0].len()].into();
            }
        }
        definition.hops.extend(hops);
        definition.hop_distance = self.hop_distance;
        described(structure, None)
    }
}

impl TilingKind {
    pub fn structure(self) -> Result<StructureSpec> {
        let (parallel, internal, layers, diagonals) = match self {
            Self::Penrose => {
                let diagonal = |j: usize| (0..5).map(|i| i32::from(i == j || i == (j + 2) % 5)).collect();
                let diagonals = (0..5).map(diagonal).collect();
                (star(5, 2.0 * PI / 5.0), star(5, 4.0 * PI / 5.0), Some(Rows::One(vec![1; 5])), diagonals)
            }
            Self::AmmannBeenker => {
                let diagonals = vec![vec![1, -1, 0, 0], vec![0, 1, -1, 0], vec![0, 0, 1, -1], vec![1, 0, 0, 1]];
                (star(4, PI / 4.0), star(4, 3.0 * PI / 4.0), None, diagonals)
            }
            Self::Fibonacci => {
                (vec![vec![1.0, 1.0 / GOLDEN_RATIO]], vec![vec![-1.0 / GOLDEN_RATIO, 1.0]], None, vec![])
            }
            Self::Square => (vec![vec![1.0, 0.0], vec![0.0, 1.0]], vec![], None, vec![]),
            Self::Chain => (vec![vec![1.0]], vec![], None, vec![]),
            Self::Icosahedral => (icosahedron(1.0, GOLDEN_RATIO), icosahedron(GOLDEN_RATIO, -1.0), None, vec![]),
            Self::Cubic => (super::Vector::AXES.map(|axis| axis.to_array().into()).into(), vec![], None, vec![]),
            Self::TwistedGraphene(keys) => return Ok(StructureSpec::Moire { sheets: keys.sheets() }),
            Self::Moire(keys) => return Ok(StructureSpec::Moire { sheets: keys.sheets()? }),
            Self::File(_) | Self::Wannier90(_) => {
                return Err(Error::failure("this structure must be read from its file"));
            }
            Self::Custom(Custom { parallel, internal, layers, window, edges }) => {
                let (internal, window) = (internal.unwrap_or_default(), window.checked()?);
                let definition = Definition { parallel, internal, layers, window, edges, ..Definition::default() };
                return Ok(StructureSpec::Tiling(definition.into()));
            }
        };
        let rank = parallel[0].len();
        let edges: Vec<Vec<i32>> = (0..rank).map(|j| super::unit(j)[..rank].to_vec()).collect();
        let hops = [edges.clone(), diagonals].concat();
        let definition = Definition { parallel, internal, layers, hops, edges: Some(edges), ..Definition::default() };
        Ok(StructureSpec::Tiling(definition.into()))
    }
}

fn star(arms: usize, step: f64) -> Vec<Vec<f64>> {
    [f64::cos, f64::sin].map(|f| (0..arms).map(|j| f(j as f64 * step)).collect()).to_vec()
}

/// Returns a matrix whose columns are the unit vectors to six corners of an icosahedron.
fn icosahedron(a: f64, b: f64) -> Vec<Vec<f64>> {
    let columns = [[a, b, 0.0], [-a, b, 0.0], [0.0, a, b], [0.0, -a, b], [b, 0.0, a], [b, 0.0, -a]];
    (0..3).map(|axis| columns.iter().map(|column| column[axis] / (a * a + b * b).sqrt()).collect()).collect()
}

impl WindowKeys {
    fn checked(self) -> Result<Window> {
        let piece = |PieceKeys { layer, interval, polygon, polyhedron }| {
            let shape =
                interval.map(Shape::Interval).or(polygon.map(Shape::Polygon)).or(polyhedron.map(Shape::Polyhedron));
            (layer, shape.unwrap_or(Shape::Point))
        };
        Ok(Window::Pieces(match self {
            Self::Named(WindowName::Cube) => return Ok(Window::Cube),
            Self::Pieces(pieces) => pieces.into_iter().map(piece).collect(),
            Self::Piece(only) => vec![piece(only)],
            Self::Interval(ends) => vec![(Entries::One(0), Shape::Interval(ends))],
            Self::Corners(corners) => vec![(Entries::One(0), by_corners(&corners)?)],
        }))
    }
}

fn by_corners(corners: &[Vec<f64>]) -> Result<Shape> {
    let all = |length: usize| corners.iter().all(|corner| corner.len() == length);
    match (all(2), all(3)) {
        (true, _) => Ok(Shape::Polygon(corners.iter().map(|corner| padded(corner)).collect())),
        (_, true) => Ok(Shape::Polyhedron(corners.iter().map(|corner| padded(corner)).collect())),
        _ => Err(Error::at("window", "some corners have two components, and some have three")
            .hint("give each corner one for every row of `internal`")),
    }
}
