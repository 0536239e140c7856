//! Puts a model on a finite graph, where it is one sparse matrix.

mod matrix;
mod of_file;
mod of_tiling;

pub use matrix::{Element, Matrix};

use super::field::Field;
use super::listed::Listed;
use super::{Ambient, Block, Kind, ModelSpec};
use faer::c64;
use qcpipe_base::{Error, Result};
use qcpipe_expr::{Draw, Property};
use qcpipe_geometry::graph::{Bond, Origin};
use qcpipe_geometry::{Graph, Vector};

/// A flux that misses by this share is the one that was meant.
const SAME_FLUX: f64 = 1e-6;

/// Says what a model's matrix will be like, without building it.
pub struct Outline {
    pub orbitals: usize,
    /// These sets of orbitals mix with no other.
    pub sectors: Vec<Vec<usize>>,
    /// Each orbital lies this far from its site, unless the list is empty.
    pub positions: Vec<Vector>,
    /// The rows of one site have this many entries, which may be complex.
    pub entries_per_site: f64,
    pub is_complex: bool,
    pub warnings: Vec<String>,
}

/// Gathers the elements, and gives each its phase in the field.
struct Assembly<'a> {
    graph: &'a Graph,
    orbitals: usize,
    positions: &'a [Vector],
    field: Option<Field>,
    elements: Vec<Element>,
}

impl Assembly<'_> {
    fn add(&mut self, [from, to]: [u32; 2], step: Vector, entry: impl Fn(usize, usize) -> c64) {
        let (size, place) = (self.orbitals, |orbital: usize| self.positions.get(orbital).copied().unwrap_or_default());
        let [start, end] = [from, to].map(|site| self.graph.positions[site as usize]);
        let winding = self.graph.periods.map_or(Vector::ZERO, |axes| (axes.inverse() * (start + step - end)).round());
        for (i, j) in (0..size).flat_map(|i| (0..size).map(move |j| (i, j))) {
            let (value, step) = (entry(i, j), step + place(j) - place(i));
            if value != c64::ZERO {
                let value = self.field.map_or(value, |field| value * field.factor(start + place(i), step, winding));
                let (row, column) = (from * size as u32 + i as u32, to * size as u32 + j as u32);
                self.elements.push(Element { row, column, value, step });
            }
        }
    }

    fn add_site(&mut self, site: usize, block: &Block, level: impl Fn(usize) -> f64) {
        let first = self.elements.len();
        self.add([site as u32; 2], Vector::ZERO, |i, j| match i.cmp(&j) {
            std::cmp::Ordering::Less => block.at(i, j),
            std::cmp::Ordering::Equal => (block.at(i, i).re + level(i)).into(),
            std::cmp::Ordering::Greater => c64::ZERO,
        });
        self.mirror(first, |own| own.row != own.column);
    }

    fn add_bond(&mut self, bond: &Bond, block: &Block) {
        let first = self.elements.len();
        self.add([bond.from, bond.to], bond.step, |i, j| block.at(i, j));
        self.mirror(first, |_| true);
    }

    /// Adds the adjoints of the latest elements, so that H is Hermitian to the last bit.
    fn mirror(&mut self, first: usize, has_adjoint: impl Fn(&Element) -> bool) {
        for place in first..self.elements.len() {
            let own = self.elements[place];
            let adjoint = Element {
                row: own.column,
                column: own.row,
                value: own.value.conj() + c64::ZERO,
                step: Vector::ZERO - own.step,
            };
            self.elements.extend(has_adjoint(&own).then_some(adjoint));
        }
    }
}

/// Returns the field on a graph. A periodic one takes the nearest that it can hold.
fn field(ambient: Ambient, graph: &Graph) -> Option<Field> {
    let flux = Some(ambient.flux_in(graph.dimension)).filter(|&flux| flux != 0.0)?;
    Some(graph.periods.map_or(Field::without_periods(flux), |axes| Field::nearest(flux, axes)))
}

impl ModelSpec {
    fn listed(&self) -> Result<Listed<'_>> {
        match &self.kind {
            Kind::Vertex(model) => Ok(model.listed()),
            Kind::Blocks(model) => model.listed(),
            Kind::Sp(_) | Kind::SlaterKoster(_) | Kind::Distance(_) | Kind::Wannier90(_) => Err(Error::at(
                "model.kind",
                "this model cannot be put on a file of sites",
            )
            .hint(
                "take kind = \"vertex\", or \"blocks\" for your own matrices, whose formulas may use the distance r",
            )),
        }
    }

    pub fn outline(&self, graph: &Graph) -> Result<Outline> {
        if let Some(dressing) = &self.mean_field {
            return dressing.outline(self.in_mean_field(None).outline(graph)?);
        }
        let mut outline = match &graph.origin {
            Origin::Tiling(own) => Outline {
                warnings: self.warnings(&own.tiling),
                ..of_tiling::outline(&self.build(&own.tiling)?, &own.tiling)
            },
            Origin::File(_) => self.listed()?.outline(graph)?,
        };
        let (asked, held) = (self.ambient.flux, field(self.ambient, graph));
        outline.is_complex |= held.is_some();
        if let Some(held) =
            held.map(|own| own.strength).filter(|own| own.distance(Vector::Z * asked) > SAME_FLUX * asked.abs())
        {
            let tilted = if held.truncate().length() > SAME_FLUX * asked.abs() {
                format!(", and tilted by ({:.2e}, {:.2e})", held.x, held.y)
            } else {
                String::new()
            };
            outline.warnings.push(format!(
                "a periodic sample holds a whole number of flux quanta, so flux = {asked} is taken as {:.6}{tilted}; a larger sample comes nearer",
                held.z
            ));
        }
        Ok(outline)
    }

    /// Builds the Hamiltonian, with its field and its disorder.
    pub fn matrix(&self, graph: &Graph) -> Result<Matrix> {
        if let Some(dressing) = &self.mean_field {
            return Ok(dressing.on_graph(&self.in_mean_field(None).matrix(graph)?));
        }
        let Outline { orbitals, positions, entries_per_site, .. } = self.outline(graph)?;
        let elements = Vec::with_capacity((entries_per_site * graph.sites() as f64) as usize);
        let mut assembly =
            Assembly { graph, orbitals, positions: &positions, field: field(self.ambient, graph), elements };
        let Ambient { disorder, seed, .. } = self.ambient;
        let draws = graph.property(Property::Draw(Draw::OF_DISORDER), seed).unwrap_or_default();
        let levels: Vec<f64> = draws.iter().map(|draw| disorder * draw).collect();
        match &graph.origin {
            Origin::Tiling(own) => {
                of_tiling::add(&mut assembly, &self.without_disorder(&own.tiling)?, &own.tiling, &levels, seed)?
            }
            Origin::File(own) => self.listed()?.add(&mut assembly, own, &levels, seed)?,
        }
        Ok(Matrix::new(graph.sites(), orbitals, assembly.elements))
    }
}

/// Holds the properties that some formulas ask about, on every site.
struct Answers(Vec<(Property, Vec<f64>)>);

impl Answers {
    fn new<'f>(graph: &Graph, formulas: impl IntoIterator<Item = &'f qcpipe_expr::Expr>, seed: u32) -> Result<Self> {
        let mut known: Vec<(Property, Vec<f64>)> = Vec::new();
        for question in formulas.into_iter().flat_map(qcpipe_expr::Expr::questions) {
            if known.iter().all(|(own, _)| *own != question.property) {
                known.push((question.property, graph.answers(question, seed).map_err(|error| error.or_at("model"))?));
            }
        }
        Ok(Self(known))
    }

    fn of(&self, question: qcpipe_expr::Question, ends: [u32; 2]) -> f64 {
        let known = self.0.iter().find(|(own, _)| *own == question.property);
        known.map_or(f64::NAN, |(_, all)| all[ends[usize::from(question.far)] as usize])
    }
}
