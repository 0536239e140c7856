//! Conductivities in e²/h.
//!
//! Optical: σ = 2π²ρ 𝒞_ii with K = δ(E′ − E − ω)(f − f′)/(E′ − E), averaged over the axes.
//! Hall: σ_xy = 2πiρ(𝒞_yx − 𝒞_xy) with K = (f − f′)/2((E − E′)² + γ²).

use super::dos::GAUSSIAN_REACH;
use super::spectrum::Pairs;
use super::{Advice, Source};
use crate::dense::dot;
use crate::error::Result;
use crate::expr::{fermi, gauss};
use crate::kpm::resolution::{PAIR_TOLERANCE, for_gaussian, for_pole, for_temperature};
use crate::table::Table;
use ndarray::{Array1, ArrayView1};
use rayon::prelude::*;
use serde::Serialize;
use std::f64::consts::{PI, TAU};

/// Poles are weighted by their residues, which a bound on the coefficients overstates.
const POLE_TOLERANCE: f64 = 1e-2;

#[derive(Debug, Clone, Serialize)]
pub struct Optical {
    pub omega: Vec<f64>,
    pub fermi: f64,
    pub kt: f64,
    pub width: f64,
}

#[derive(Debug, Clone, Serialize)]
pub struct Hall {
    pub fermi: Vec<f64>,
    pub kt: f64,
    pub damping: f64,
}

/// No order resolves a sharp step, so zero stands for the lowest temperature that the stored one does.
fn temperature(kt: f64, pairs: &Pairs, advice: &mut Advice) -> f64 {
    if kt > 0.0 {
        advice.correlation_order(pairs.order(), for_temperature(pairs.bounds, kt, POLE_TOLERANCE));
        return kt;
    }
    let lowest = for_temperature(pairs.bounds, 1.0, POLE_TOLERANCE) / pairs.order() as f64;
    advice.note(format!("kt = 0 is taken as {lowest:.1e} eV, the lowest that order {} resolves", pairs.order()));
    lowest
}

impl Optical {
    pub fn evaluate(&self, source: &dyn Source, advice: &mut Advice) -> Result<Table> {
        let tiling = source.tiling();
        let factor = 2.0 * PI * PI * tiling.density() / tiling.scheme.dimension as f64;
        let mut sigma = vec![0.0; self.omega.len()];
        for (sector, view) in source.sectors().iter().enumerate() {
            let pairs = source.pairs(sector)?;
            advice.correlation_order(pairs.order(), for_gaussian(pairs.bounds, self.width, PAIR_TOLERANCE));
            let (energies, kt) = (pairs.energies(), temperature(self.kt, &pairs, advice));
            let f: Vec<f64> = energies.iter().map(|&e| fermi(e + view.shift, self.fermi, kt)).collect();
            let weights = pairs.weights();
            let at = |omega: f64| -> f64 {
                let row = |(j, row): (usize, ArrayView1<'_, f64>)| -> f64 {
                    let edge = |side: f64| {
                        energies.partition_point(|&e| e < energies[j] + omega + side * GAUSSIAN_REACH * self.width)
                    };
                    let term = |k: usize| {
                        let slope =
                            if j == k { f[j] * (1.0 - f[j]) / kt } else { (f[j] - f[k]) / (energies[k] - energies[j]) };
                        if slope == 0.0 {
                            0.0
                        } else {
                            row[k] * slope * gauss(energies[k] - energies[j], omega, self.width)
                        }
                    };
                    (edge(-1.0)..edge(1.0)).map(term).sum()
                };
                weights.outer_iter().enumerate().map(row).sum()
            };
            sigma.par_iter_mut().zip(&self.omega).for_each(|(sigma, &omega)| *sigma += factor * at(omega));
        }
        Ok(Table::default().float("omega", self.omega.clone()).float("sigma", sigma))
    }
}

impl Hall {
    pub fn evaluate(&self, source: &dyn Source, advice: &mut Advice) -> Result<Table> {
        let mut sigma = vec![0.0; self.fermi.len()];
        for (sector, view) in source.sectors().iter().enumerate() {
            let pairs = source.pairs(sector)?;
            advice.correlation_order(pairs.order(), for_pole(pairs.bounds, self.damping, POLE_TOLERANCE));
            let (energies, kt) = (pairs.energies(), temperature(self.kt, &pairs, advice));
            // K is linear in f, so one pass leaves a weight per energy that serves every Fermi level.
            let mut net = Array1::zeros(energies.len());
            for ((j, k), weight) in pairs.weights().indexed_iter().filter(|((j, k), _)| j != k) {
                let term = weight / (2.0 * ((energies[j] - energies[k]).powi(2) + self.damping.powi(2)));
                net[j] += term;
                net[k] -= term;
            }
            let factor = TAU * source.tiling().density() * if view.conjugate { 1.0 } else { -1.0 };
            for (sigma, &level) in sigma.iter_mut().zip(&self.fermi) {
                let occupations: Vec<f64> = energies.iter().map(|&e| fermi(e + view.shift, level, kt)).collect();
                *sigma += factor * dot(&net, &occupations);
            }
        }
        Ok(Table::default().float("fermi", self.fermi.clone()).float("sigma_xy", sigma))
    }
}
