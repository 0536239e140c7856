//! The paper's model: s, pₓ and p_y with Slater-Koster hops that fall like 1/|z|², spin-orbit coupling
//! λ L_z s_z, and a Zeeman field δ_M m·s. Orbitals run (s, pₓ, p_y) for spin up, then for spin down.
//! The model is from Sec. 4 of Yang et al., with the hops of Slater and Koster, Phys. Rev. 94, 1498 (1954).

use super::{Block, Hamiltonian, Model};
use faer::c64;
use qcpipe_base::{Error, Result};
use qcpipe_expr::keys::energy;
use qcpipe_expr::parameters::Mentions;
use qcpipe_expr::{Parameters, parameters};
use qcpipe_geometry::{Hop, Tiling};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// s, pₓ and p_y orbitals with spin, Slater-Koster hops, spin-orbit coupling and a Zeeman field.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Sp {
    /// Named numbers that the other keys may use, and a sweep may vary.
    #[serde(skip_serializing_if = "Parameters::is_empty")]
    pub parameters: Parameters,
    /// The level of the s orbital.
    #[schemars(transform = energy())]
    pub e_s: f64,
    /// The level of the p orbitals.
    #[schemars(transform = energy())]
    pub e_p: f64,
    /// The hop between s orbitals one edge apart.
    #[schemars(transform = energy())]
    pub v_ss_sigma: f64,
    /// The hop from an s to a p orbital that points along it.
    #[schemars(transform = energy())]
    pub v_sp_sigma: f64,
    /// The hop between p orbitals that point along it.
    #[schemars(transform = energy())]
    pub v_pp_sigma: f64,
    /// The hop between p orbitals that point across it.
    #[schemars(transform = energy())]
    pub v_pp_pi: f64,
    /// λ in λ L_z s_z.
    #[schemars(transform = energy())]
    pub spin_orbit: f64,
    /// δM in δM m·s. With m along z, all values share one set of moments.
    #[schemars(transform = energy().titled("Zeeman coupling δM").symbol("δM"))]
    pub zeeman: f64,
    /// m, which is scaled to length one.
    pub zeeman_direction: [f64; 3],
}

impl Default for Sp {
    fn default() -> Self {
        Self {
            parameters: Parameters::new(),
            e_s: 0.7,
            e_p: -2.3,
            v_ss_sigma: -0.17,
            v_sp_sigma: 0.17,
            v_pp_sigma: 0.34,
            v_pp_pi: 0.34,
            spin_orbit: 1.0,
            zeeman: 0.0,
            zeeman_direction: [0.0, 0.0, 1.0],
        }
    }
}

const SPINS: [f64; 2] = [1.0, -1.0];

impl Sp {
    /// Checks its keys, and scales the direction of the field to length one.
    pub fn check(&mut self, mentions: Mentions<'_>) -> Result<()> {
        let [x, y, z] = self.zeeman_direction;
        let length = x.hypot(y).hypot(z);
        if length == 0.0 {
            let error = Error::at("zeeman_direction", "it is zero, so it points nowhere");
            return Err(error.hint("for no field, set `zeeman = 0`"));
        }
        self.zeeman_direction = [x / length, y / length, z / length];
        parameters::check(&self.parameters, &[], "key", |_| false, mentions)
    }

    pub fn conserves_spin(&self) -> bool {
        self.zeeman_direction[..2] == [0.0; 2]
    }

    pub fn build(&self, tiling: &Tiling) -> Model {
        let [x, y, z] = self.zeeman_direction.map(|component| component * self.zeeman);
        let onsite = Block::new(6, |i, j| match (i / 3 == j / 3, i % 3, j % 3) {
            (true, 0, 0) => self.e_s.into(),
            (true, 1, 1) | (true, 2, 2) => self.e_p.into(),
            (true, 2, 1) => c64::I * self.spin_orbit * SPINS[i / 3],
            (true, 1, 2) => -c64::I * self.spin_orbit * SPINS[i / 3],
            (false, a, b) if a == b => c64::new(x, -y * SPINS[i / 3]),
            _ => c64::ZERO,
        });
        let hamiltonian = Hamiltonian::uniform(onsite, tiling.hops.iter().map(|hop| self.hop(hop)).collect());
        Model { hamiltonian, shifts: (0..6).map(|i| z * SPINS[i / 3]).collect() }
    }

    fn hop(&self, hop: &Hop) -> Block {
        let [l, m, _] = (hop.physical * (1.0 / hop.length())).to_array();
        let (sp, sigma, pi) = (self.v_sp_sigma, self.v_pp_sigma, self.v_pp_pi);
        let orbital = [
            [self.v_ss_sigma, l * sp, m * sp],
            [-l * sp, l * l * sigma + m * m * pi, l * m * (sigma - pi)],
            [-m * sp, l * m * (sigma - pi), m * m * sigma + l * l * pi],
        ];
        let entry = |i: usize, j: usize| orbital[i % 3][j % 3] / hop.length().powi(2);
        Block::new(6, |i, j| if i / 3 == j / 3 { entry(i, j).into() } else { c64::ZERO })
    }
}
