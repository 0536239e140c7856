//! Λ = { P∥n : P⊥n ∈ W }, with its hops.
//! The cut-and-project construction is that of Duneau and Katz, Phys. Rev. Lett. 54, 2688 (1985).

use crate::definition::Definition;
use crate::point_group::{Operation, point_group};
use crate::scheme::{Scheme, Wave, ball_radius};
use crate::{Hop, Index, Layer, MAX_RANK, Piece, Vector, fourier, hops, lattice, modulation, negate, window};
use faer::c64;
use qcpipe_base::{Error, Result};
use std::collections::BTreeMap;
use std::sync::OnceLock;

#[derive(Debug, Clone)]
pub struct Tiling {
    pub definition: Definition,
    pub scheme: Scheme,
    pub window: Vec<Piece>,
    /// The layers that its pieces lie on are listed once each, in order.
    pub layers: Vec<Layer>,
    /// This is the volume |W| of the window.
    pub volume: f64,
    pub hops: Vec<Hop>,
    /// Gives the number of each hop by its canonical lattice vector.
    pub(crate) numbers: BTreeMap<Index, usize>,
    /// The window was moved this far from where it was written.
    pub shift: Vector,
    /// A modulated crystal has these wave vectors q_j.
    pub modulations: Vec<Vector>,
    /// Every neighbour within this distance is a hop.
    pub hop_distance: Option<f64>,
    /// If the definition asks for sublattices, this is ±1 for each of `layers`.
    pub(crate) sublattices: Vec<f64>,
    /// If that took two copies of the window, this row tells which a site lies in.
    pub parity: Option<Index>,
    pub(crate) group: OnceLock<Vec<Operation>>,
}

impl Tiling {
    pub fn new(definition: &Definition) -> Result<Self> {
        let scheme = Scheme::new(&definition.parallel, &definition.internal, definition.layer_rows())?;
        refuse_rational(&scheme)?;
        let window = window::build(&scheme, definition)?;
        let volume = window::volume(&window);
        let spacing = ball_radius(scheme.dimension, scheme.volume / volume);
        let extent = window.iter().map(|piece| piece.region.radius()).fold(0.0, f64::max);
        let generator = (0..scheme.rank()).map(|j| scheme.internal(&super::unit(j)).length()).fold(0.0, f64::max);
        if !(1e-3..=1e3).contains(&spacing) || (scheme.internal_dimension >= 2 && extent > 100.0 * generator) {
            let message = format!("the window is out of scale: sites lie {spacing:.1e} apart");
            return Err(Error::at("geometry.window", message)
                .hint("scale the projections and the window so that lengths are of order one"));
        }
        let hops = hops::build(&scheme, &window, definition)?;
        let shift = window::phason_shift(&scheme, definition)?;
        let modulations = modulation::build(&scheme, definition)?;
        let tiling = Self::of_parts(definition, scheme, window, hops, shift, modulations);
        if definition.sublattices { tiling.with_sublattices() } else { Ok(tiling) }
    }

    pub(crate) fn of_parts(
        definition: &Definition,
        scheme: Scheme,
        window: Vec<Piece>,
        hops: Vec<Hop>,
        shift: Vector,
        modulations: Vec<Vector>,
    ) -> Self {
        let mut layers: Vec<Layer> = window.iter().map(|piece| piece.layer).collect();
        layers.sort_by_key(Layer::to_array);
        layers.dedup();
        let numbers = hops.iter().map(|hop| scheme.layers.canonical(hop.index)).zip(0..).collect();
        Self {
            definition: definition.clone(),
            volume: window::volume(&window),
            scheme,
            window,
            layers,
            hops,
            numbers,
            shift,
            modulations,
            hop_distance: definition.hop_distance,
            sublattices: Vec::new(),
            parity: None,
            group: OnceLock::new(),
        }
    }

    /// Counts the axes of the window and the phases of a modulated crystal.
    pub fn hidden_dimension(&self) -> usize {
        self.scheme.internal_dimension + self.modulations.len()
    }

    /// Returns the operations that keep the tiling, with the identity first.
    pub fn point_group(&self) -> &[Operation] {
        self.group.get_or_init(|| point_group(self))
    }

    pub fn has_solid_window(&self) -> bool {
        self.scheme.internal_dimension == 3
    }

    pub fn is_modulated(&self) -> bool {
        !self.modulations.is_empty()
    }

    /// Returns the number of sites per unit of length, area or volume.
    pub fn density(&self) -> f64 {
        self.volume / self.scheme.volume
    }

    /// Returns the fraction of sites that have this hop.
    pub fn frequency(&self, hop: &Hop) -> f64 {
        window::volume(&hop.window) / self.volume
    }

    pub fn structure_factor(&self, wave: &Wave) -> c64 {
        fourier::structure_factor(&self.window, self.volume, wave)
    }

    pub fn hop_structure_factor(&self, hop: &Hop, wave: &Wave) -> c64 {
        fourier::structure_factor(&hop.window, self.volume, wave)
    }

    /// Finds which hop the lattice vector is, and whether it runs backwards.
    pub fn find_hop(&self, n: Index) -> Option<(usize, bool)> {
        let find = |n| self.numbers.get(&self.scheme.layers.canonical(n)).copied();
        find(n).map(|hop| (hop, false)).or_else(|| find(negate(n)).map(|hop| (hop, true)))
    }
}

/// Refuses a rational slope. The sites then do not fill the window evenly, so a mean over the window would be a mean
/// over different crystals.
fn refuse_rational(scheme: &Scheme) -> Result<()> {
    let is_flat = |wave: Wave| {
        wave.physical.length() < 1e-12 * wave.internal.length() && scheme.layers.reduced(wave.index) != [0; MAX_RANK]
    };
    let mut rational = false;
    match [0, 1, 200, 20, 6, 4].get(scheme.rank()) {
        _ if scheme.internal_dimension == 0 => {}
        Some(&reach) => lattice::each_in_box(scheme.rank(), -reach, reach, |n| rational |= is_flat(scheme.wave(n))),
        // A box of that many axes would reach too few indices.
        None => {
            let axes = (0..scheme.rank()).map(|j| scheme.wave(super::unit(j)).internal.length());
            rational = scheme.waves(1e-6, 40.0 * axes.fold(0.0, f64::max)).into_iter().any(is_flat);
        }
    }
    if rational {
        let message = "the projection is singular: its slope is rational, so the set is periodic";
        return Err(Error::at("geometry.internal", message)
            .hint("use irrational entries such as \"sqrt(2)\", or describe a crystal without `internal`"));
    }
    Ok(())
}
