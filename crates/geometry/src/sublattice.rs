//! Divides the sites of a bipartite structure into two sublattices, so that every edge leads from one to the other.
//!
//! The layers of some tilings tell the two apart, as Penrose's do. Any other window is doubled: one copy holds the
//! sites whose s·n is even and the other the rest, for a row s of zeros and ones.

use crate::hops::Hop;
use crate::layers::MAX_ROWS;
use crate::{Index, Layer, MAX_RANK, Piece, Scheme, Tiling};
use qcpipe_base::{Error, Result};

/// Gives each of some nodes a sign that differs across every link, if there is such a choice.
pub fn alternating(nodes: usize, links: impl Iterator<Item = [usize; 2]>) -> Option<Vec<f64>> {
    let (mut neighbours, mut signs) = (vec![Vec::new(); nodes], vec![0.0; nodes]);
    for [a, b] in links {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    for root in 0..nodes {
        let mut open = Vec::from_iter((signs[root] == 0.0).then_some((root, 1.0)));
        while let Some((node, sign)) = open.pop() {
            if signs[node] == 0.0 {
                signs[node] = sign;
                open.extend(neighbours[node].iter().map(|&other| (other, -sign)));
            } else if signs[node] != sign {
                return None;
            }
        }
    }
    Some(signs)
}

pub fn not_bipartite() -> Error {
    Error::input("this structure has no two sublattices, since some of its edges form a loop of odd length").hint(
        "`sublattice` and a Néel start need them; list only the nearest neighbours as edges, or give interaction.start a formula without it",
    )
}

/// Returns the scheme with a further axis that leads nowhere, and a further row of layers that counts s·n modulo two.
pub(crate) fn doubled_scheme(plain: &Scheme, parity: Index) -> Result<Scheme> {
    let rank = plain.rank();
    let longer = |rows: &[Vec<f64>]| Vec::from_iter(rows.iter().map(|row| [row, &[0.0][..]].concat()));
    let mut layers: Vec<Vec<i32>> = plain.layers.rows.iter().map(|row| row[..=rank].into()).collect();
    layers.push([&parity[..rank], &[-2]].concat());
    Scheme::new(&longer(plain.physical_rows()), &longer(plain.internal_rows()), &layers)
}

/// Returns two copies of each piece, on the two layers of the last row of a doubled scheme.
pub(crate) fn doubled_window(doubled: &Scheme, window: &[Piece]) -> Vec<Piece> {
    let step = Layer::AXES[doubled.layers.rows.len() - 1];
    window.iter().flat_map(|own| [own.clone(), Piece { layer: own.layer + step, ..own.clone() }]).collect()
}

impl Tiling {
    /// Returns the same tiling with a sign on each layer, and with its window doubled if that takes two copies.
    pub(crate) fn with_sublattices(self) -> Result<Self> {
        if let Some(sublattices) = self.signs_of_layers() {
            return Ok(Self { sublattices, ..self });
        }
        if self.scheme.rank() == MAX_RANK || self.scheme.layers.rows.len() == MAX_ROWS {
            return Err(Error::at(
                "geometry",
                "its layers form no two sublattices, and it has too many axes or rows of layers to be doubled",
            ).hint("tiles have no sublattices where an odd number of them meet; give interaction.start a formula without `sublattice`"));
        }
        let rows = (1..1 << self.scheme.rank()).rev().map(|bits| std::array::from_fn(|axis| bits >> axis & 1));
        let mut doublings = rows.filter_map(|parity| self.doubled(parity).ok());
        let found = doublings.find_map(|own| Some(Self { sublattices: own.signs_of_layers()?, ..own }));
        found.ok_or_else(|| not_bipartite().or_at("geometry"))
    }

    fn doubled(&self, parity: Index) -> Result<Self> {
        let scheme = doubled_scheme(&self.scheme, parity)?;
        let window = doubled_window(&scheme, &self.window);
        let hop = |own: &Hop| Hop { is_edge: own.is_edge, ..Hop::new(&scheme, &window, own.index) };
        let hops = self.hops.iter().map(hop).collect();
        Ok(Self {
            parity: Some(parity),
            ..Self::of_parts(&self.definition, scheme, window, hops, self.shift, self.modulations.clone())
        })
    }

    fn signs_of_layers(&self) -> Option<Vec<f64>> {
        let ends = |hop: &Hop, from: &Piece| {
            [from.layer, self.own_layer(from.layer + hop.layer)].map(|own| self.place_of(own))
        };
        let edges = self.hops.iter().filter(|hop| hop.is_edge);
        alternating(self.layers.len(), edges.flat_map(|hop| hop.window.iter().map(move |from| ends(hop, from))))
    }

    /// Returns a layer's place in `layers`.
    pub(crate) fn place_of(&self, layer: Layer) -> usize {
        self.layers.partition_point(|own| own.to_array() < layer.to_array())
    }

    /// Returns the number by which formulas know a layer. The two copies of a doubled window share it.
    pub(crate) fn written_label(&self, layer: Layer) -> i32 {
        match (self.parity, self.scheme.layers.rows.len()) {
            (None, _) => self.label(layer),
            (Some(_), 1) => 0,
            (Some(_), 2) => layer.x,
            (Some(_), _) => self.label(layer) / 2,
        }
    }
}
