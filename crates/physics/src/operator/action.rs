//! Applies H or a current. `Tables` hold what is the same for every k, and an `Action` adds the points of a batch.

use super::{Batch, Dots, Real, Shape, Vector, moire, sample, tiling};
use std::rc::Rc;

pub enum Tables<'a, T> {
    Tiling { operator: &'a tiling::Operator<'a>, stencil: tiling::Stencil<T>, is_derivative: bool },
    Moire(moire::Tables<'a, T>),
    Sample(&'a sample::Operator<'a>, sample::Stencil<T>),
    Finite(sample::Stencil<T>),
}

pub struct Action<'a, T> {
    batch: &'a Batch<'a>,
    entries: Entries<'a, T>,
}

enum Entries<'a, T> {
    Tiling {
        operator: &'a tiling::Operator<'a>,
        stencil: &'a tiling::Stencil<T>,
        phases: Rc<Vector<T>>,
        is_derivative: bool,
    },
    Moire(moire::Matrix<'a, T>),
    /// A sample has its tables, and the phases of their windings.
    Sample(&'a sample::Stencil<T>, Vector<T>),
}

impl<T: Real> Tables<'_, T> {
    pub fn at<'b>(&'b self, batch: &'b Batch<'b>) -> Action<'b, T> {
        self.sharing(batch, None)
    }

    /// Returns the action on the batch of an `earlier` one of the same operator, whose phases or links it shares.
    pub fn beside<'b>(&'b self, earlier: &Action<'b, T>) -> Action<'b, T> {
        self.sharing(earlier.batch, Some(&earlier.entries))
    }

    fn sharing<'b>(&'b self, batch: &'b Batch<'b>, earlier: Option<&Entries<'b, T>>) -> Action<'b, T> {
        let entries = match *self {
            Self::Tiling { operator, ref stencil, is_derivative } => {
                let phases = match earlier {
                    Some(Entries::Tiling { phases, is_derivative: was, .. }) if *was == is_derivative => phases.clone(),
                    _ => operator.phases(batch, is_derivative).into(),
                };
                Entries::Tiling { operator, stencil, phases, is_derivative }
            }
            Self::Sample(operator, ref stencil) => Entries::Sample(stencil, operator.phases(batch, &stencil.windings)),
            Self::Finite(ref stencil) => Entries::Sample(stencil, Vector::zeros(Shape { length: 0, ..batch.shape })),
            Self::Moire(ref tables) => {
                let links = if let Some(Entries::Moire(matrix)) = earlier { Some(matrix.links.clone()) } else { None };
                Entries::Moire(tables.at(batch, links))
            }
        };
        Action { batch, entries }
    }
}

/// Prepares vectors for any number of actions of one operator on one batch.
pub struct Spreader<'a, T> {
    products: Option<tiling::Products<'a, T>>,
    scratch: Vector<T>,
    pub dots: Dots,
}

pub struct Spread<'a, T> {
    sources: &'a Vector<T>,
    scratch: &'a mut Vector<T>,
    dots: &'a mut Dots,
}

impl<'a, T: Real> Spreader<'a, T> {
    pub fn new(Action { batch, entries }: &Action<'a, T>) -> Self {
        let (products, length) = match entries {
            Entries::Tiling { operator, .. } => {
                (operator.is_dense().then(|| tiling::Products::new(operator, batch)), 0)
            }
            Entries::Moire(matrix) => (None, matrix.scratch_length()),
            Entries::Sample(..) => (None, 0),
        };
        let scratch = Vector::zeros(Shape { slabs: 1, length, ..batch.shape });
        Self { products, scratch, dots: Dots::zeros(batch.shape.lanes()) }
    }

    pub fn spread<'x>(&'x mut self, x: &'x Vector<T>) -> Spread<'x, T> {
        let Self { products, scratch, dots } = self;
        Spread { sources: products.as_mut().map_or(x, |products| products.of(x)), scratch, dots }
    }
}

impl<T: Real> Spread<'_, T> {
    /// Computes y ← keep·y + A x, and returns ⟨x|x⟩ and Re⟨x|y⟩.
    pub fn apply(&mut self, Action { batch, entries }: &Action<'_, T>, keep: f64, y: &mut Vector<T>) -> &Dots {
        let Self { sources, scratch, dots } = self;
        match entries {
            Entries::Tiling { stencil, phases, .. } => {
                batch.instructions.run(tiling::Pass { stencil, phases, sources, y, keep, dots });
            }
            Entries::Sample(stencil, phases) => {
                sample::Pass { stencil, phases, x: sources, y, keep, dots }.run(batch.instructions)
            }
            Entries::Moire(matrix) => {
                batch.instructions.run(moire::Pass { matrix, x: sources, y, keep, scratch, dots })
            }
        }
        dots
    }
}
