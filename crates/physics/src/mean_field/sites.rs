//! On a finite structure the fields have a value on each site, and H is diagonalised.

use super::keys::Order;
use super::medium::{Fields, Medium, Response, norm};
use super::{Place, Problem};
use crate::model::dressing::dressed_matrix;
use crate::model::finite::Matrix;
use crate::solver::finite::Spectrum;
use faer::c64;
use ndarray::Array1;
use qcpipe_base::Result;
use qcpipe_expr::{Property, fermi};
use qcpipe_geometry::Graph;
use qcpipe_geometry::graph::Origin;

/// The start gets a fixed noise of up to this share of its size. The loop would else keep the sample's symmetries, and
/// so miss the vortices of a field.
const NOISE: f64 = 0.3;

pub struct Sites<'a> {
    problem: &'a Problem<'a>,
    graph: &'a Graph,
    pub bare: Matrix,
    wave: Array1<f64>,
    places: Vec<(Place, Vec<(u32, f64)>)>,
}

impl<'a> Sites<'a> {
    pub fn new(problem: &'a Problem<'a>, graph: &'a Graph) -> Result<Self> {
        let share = 1.0 / graph.sites() as f64;
        let [layers, coordinations] =
            [Property::Layer, Property::Coordination].map(|own| graph.property(own, 0).unwrap_or_default());
        let place = |site: usize| {
            let [layer, coordination] = [&layers, &coordinations].map(|all| all.get(site).map_or(0, |&own| own as i64));
            (
                Place { share, layer, copy: layer, coordination, position: graph.positions[site] },
                vec![(site as u32, share.sqrt().recip())],
            )
        };
        let (wave, places) = (Array1::from_elem(graph.sites(), share.sqrt()), (0..graph.sites()).map(place).collect());
        Ok(Self { problem, graph, bare: problem.model.matrix(graph)?, wave, places })
    }
}

impl Medium for Sites<'_> {
    fn wave(&self) -> &Array1<f64> {
        &self.wave
    }

    fn start(&self) -> Result<Array1<c64>> {
        let ((factor, formula), mut answers) = (self.problem.interaction.start(), Vec::new());
        for question in formula.questions() {
            answers.push((question, self.graph.answers(question, self.problem.model.ambient.seed)?));
        }
        let on = |site: usize| {
            let answer = |question| answers.iter().find(|own| own.0 == question).map_or(f64::NAN, |own| own.1[site]);
            let mut variables = self.graph.positions[site].to_array().to_vec();
            if let Origin::File(file) = &self.graph.origin {
                variables.extend(file.listing.sites.variables().map(|(_, column)| column[file.rows[site] as usize]));
            }
            formula.evaluate_complex(&variables, answer) * factor * self.wave[site]
        };
        let start: Array1<c64> = (0..self.graph.sites()).map(on).collect();
        let is_complex =
            self.problem.interaction.order == Order::Pairing && (self.bare.is_complex() || formula.is_complex());
        let (size, mut rng) = (NOISE * norm(&start) * self.wave[0], fastrand::Rng::with_seed(0));
        let mut noise = || size * (2.0 * rng.f64() - 1.0);
        Ok(start.mapv(|own| own + c64::new(noise(), if is_complex { noise() } else { 0.0 })))
    }

    fn respond(&self, fields: &Fields, kt: f64) -> Result<Response> {
        let (order, sites, root) = (self.problem.interaction.order, self.graph.sites(), self.wave[0]);
        let values = |site: usize| (fields.level[site] / root, fields.order[site] / root);
        let Spectrum { energies, vectors } = Spectrum::of(&dressed_matrix(&self.bare, order, values))?;
        let (mut electrons, mut coherence, mut spectrum) = (Array1::zeros(sites), Array1::zeros(sites), Vec::new());
        for (&energy, state) in energies.iter().zip(vectors.col_iter()) {
            let (filled, mut weight) = (fermi(energy, 0.0, kt) * root, 0.0);
            for site in 0..sites {
                let (first, second) = (state[2 * site], state[2 * site + 1]);
                let (density, between) = match order {
                    Order::Pairing => (2.0 * first.norm_sqr(), first * second.conj()),
                    Order::Magnetic => {
                        (first.norm_sqr() + second.norm_sqr(), ((first.norm_sqr() - second.norm_sqr()) / 2.0).into())
                    }
                };
                electrons[site] += filled * density;
                coherence[site] += filled * between;
                weight += density;
            }
            spectrum.push((energy, weight / sites as f64));
        }
        Ok(Response { electrons, coherence, spectrum })
    }

    fn places(&self) -> &[(Place, Vec<(u32, f64)>)] {
        &self.places
    }

    fn sources(&self, _: usize, wave: &Array1<f64>) -> Vec<(usize, f64)> {
        (0..wave.len()).map(|site| (site, 1.0)).collect()
    }
}
