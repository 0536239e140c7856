//! A site is described by its place in internal space, which determines all of its surroundings.

use crate::layers::MAX_ROWS;
use crate::patch::NUDGE;
use crate::{Index, Layer, Matrix, Piece, Tiling, Vector, negate};
use qcpipe_base::dense::padded;
use qcpipe_base::{Error, Result};
use qcpipe_expr::draw::scrambled;
use qcpipe_expr::site::MAX_PHASES;
use qcpipe_expr::{Luck, Property, Question};

#[derive(Debug, Clone, Copy, Default)]
pub struct Site {
    /// Gives the site's layer, numbered as in the window's pieces.
    pub layer: Layer,
    pub internal: Vector,
    /// Holds the phases q_j·r on a modulated crystal.
    pub phases: [f64; MAX_PHASES],
    pub luck: Luck,
}

/// Describes how a symmetry acts on the sites.
#[derive(Debug, Clone, Copy)]
pub struct SiteMap {
    /// An internal position y goes to `matrix`·y + `shift`.
    pub matrix: Matrix,
    pub shift: Vector,
    /// Holds the image of each row's unit step between layers. `layer_shift` is added afterwards.
    pub layer_steps: [Layer; MAX_ROWS],
    pub layer_shift: Layer,
    /// Gives, for each phase of the image, the index of the phase that it is taken from and its sign.
    pub phases: [(usize, f64); MAX_PHASES],
}

impl Default for SiteMap {
    fn default() -> Self {
        let phases = std::array::from_fn(|j| (j, 1.0));
        let (layer_steps, layer_shift) = (Layer::AXES, Layer::ZERO);
        Self { matrix: Matrix::IDENTITY, shift: Vector::ZERO, layer_steps, layer_shift, phases }
    }
}

impl SiteMap {
    pub fn of_layer(&self, layer: Layer) -> Layer {
        (0..MAX_ROWS).fold(self.layer_shift, |sum, row| sum + self.layer_steps[row] * layer[row])
    }

    pub fn apply(&self, tiling: &Tiling, site: Site) -> Site {
        Site {
            layer: tiling.own_layer(self.of_layer(site.layer)),
            internal: self.matrix * site.internal + self.shift,
            phases: self.phases.map(|(from, sign)| sign * site.phases[from]),
            luck: site.luck,
        }
    }
}

impl Site {
    pub fn at(layer: Layer, internal: Vector) -> Self {
        Self { layer, internal, ..Self::default() }
    }

    pub fn moved(self, by: Vector) -> Self {
        Self { internal: self.internal + by, ..self }
    }

    pub fn inside(piece: &Piece) -> Self {
        Self::at(piece.layer, piece.region.centre())
    }
}

/// Hashes a lattice vector. The key of a sum is the sum of the keys.
#[inline]
pub fn key_of(n: Index) -> u64 {
    (0..).zip(n).fold(0, |key, (axis, step)| key.wrapping_add(scrambled(axis).wrapping_mul(step as u64)))
}

impl Tiling {
    /// Returns the lattice vector that a `has` asks about.
    pub fn lattice_vector(&self, step: &[i8]) -> Index {
        self.definition.meant(padded(&step.iter().map(|&entry| entry.into()).collect::<Vec<_>>()))
    }

    /// Returns the number by which results know a layer of the window. That is its one entry, or with
    /// several rows of layers, its index among the window's layers.
    pub fn label(&self, layer: Layer) -> i32 {
        if self.scheme.layers.rows.len() <= 1 {
            return layer.x;
        }
        self.place_of(layer) as i32
    }

    pub fn labelled(&self, label: i32) -> Layer {
        if self.scheme.layers.rows.len() <= 1 { Layer::X * label } else { self.layers[label as usize] }
    }

    pub fn own_layer(&self, layer: Layer) -> Layer {
        self.window.iter().map(|piece| piece.layer).find(|&own| self.scheme.layers.same(own, layer)).unwrap_or(layer)
    }

    /// Returns the site at the lattice vector `n`, moved by the same `NUDGE` as the sites of a patch.
    pub fn site(&self, n: Index) -> Site {
        self.stepped(Site::at(Layer::ZERO, NUDGE), n)
    }

    pub fn stepped(&self, site: Site, n: Index) -> Site {
        let mut phases = site.phases;
        phases.iter_mut().zip(&self.modulations).for_each(|(phase, &q)| *phase += q.dot(self.scheme.physical(n)));
        let layer = self.own_layer(site.layer + self.scheme.layers.of(n));
        let luck = site.luck.map(|key| key.wrapping_add(key_of(n)));
        Site { layer, internal: site.internal + self.scheme.internal(&n), phases, luck }
    }

    fn has(&self, site: Site, n: Index) -> bool {
        let there = self.stepped(site, n);
        self.window.iter().any(|piece| piece.layer == there.layer && piece.region.contains(there.internal))
    }

    /// Returns the lattice vectors of the tile edges, in both directions.
    pub fn edges(&self) -> impl Iterator<Item = Index> {
        self.hops.iter().filter(|hop| hop.is_edge).flat_map(|hop| [hop.index, negate(hop.index)])
    }

    pub fn property(&self, site: Site, property: Property) -> f64 {
        match property {
            Property::Coordination => self.edges().filter(|&n| self.has(site, n)).count() as f64,
            Property::Layer => self.written_label(site.layer).into(),
            Property::Sublattice => self.sublattices.get(self.place_of(site.layer)).copied().unwrap_or(f64::NAN),
            // A phason shift moves the pattern with the window, and so changes no bulk result.
            Property::Internal(axis) => (site.internal - self.shift)[usize::from(axis)],
            Property::Phase(number) => site.phases[usize::from(number)],
            Property::Draw(draw) => draw.with(site.luck),
            Property::Has { step, .. } => self.has(site, self.lattice_vector(&step)).into(),
        }
    }

    /// Fails if a formula asks for a property that this tiling's sites do not have.
    pub fn check_question(&self, question: Question) -> Result<()> {
        let (internal, phases, rank) =
            (self.scheme.internal_dimension, self.modulations.len(), self.definition.written_rank());
        let error = |lack: String| Error::input(format!("a formula uses `{question}`, but {lack}"));
        match question.property {
            Property::Internal(axis) if usize::from(axis) >= internal => {
                let hint = (internal == 0).then_some("a crystal varies through geometry.modulations and phase1");
                Err(error(format!("this tiling has {internal} internal dimension(s)")).or_hint(hint))
            }
            Property::Phase(1) if phases == 1 && !question.far => Err(error("there is one wave vector".into()).hint(
                "phase1 at the far end of a hop is phase12; a second phase needs its own entry in geometry.modulations",
            )),
            Property::Phase(number) if usize::from(number) >= phases => {
                Err(error(format!("geometry.modulations has {phases} wave vector(s)"))
                    .hint("give a crystal one for each phase, such as modulations = [[\"2*pi/golden\"]] on `chain`"))
            }
            Property::Has { axes, .. } if usize::from(axes) != rank => {
                Err(error(format!("a lattice vector of this tiling has {rank} entries")))
            }
            _ => Ok(()),
        }
    }
}
