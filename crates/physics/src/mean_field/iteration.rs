//! Iterates the equations on one medium until the fields reproduce themselves.
//!
//! F = 0 always solves them, and a mixer may find that even where it is unstable. So F is split into its shape and its
//! size A, and A is found from the *gain* g, the factor by which one iteration multiplies F. In theory ln g falls about
//! linearly with the *margin* z = ln(1 + A²/(2kT)²), both near a transition and far below it, so z is the unknown.
//! Where g < 1 even for a tiny A there is no order, and the iteration goes on at that size to find the largest gain.

use super::keys::{Interaction, Order, Reservoir};
use super::medium::{Fields, Medium, Response, Setting, norm};
use super::mixing::Mixer;
use faer::c64;
use ndarray::{Array1, Axis, concatenate, s};
use qcpipe_base::Result;
use serde::{Deserialize, Serialize};

/// The field is held at this margin when it dies away, which makes it a thousandth of 2kT.
const LEAST_MARGIN: f64 = 1e-6;
/// ln g falls at least this fast with the margin. BCS theory gives 0.43 |U| N(μ), and an isolated level a third.
pub const LEAST_SLOPE: f64 = 0.1;
/// No step changes the unknowns by more than this.
const LONGEST_STEP: f64 = 1.5;
/// The step that would come next may be this many times the residual that is aimed at.
const LAST_STEP: f64 = 4.0;
/// A step foresees a slow drift only after so many iterations, unless the residual is far below the aim.
const LEAST_ITERATIONS: usize = 3;
/// A field that has revived so often is left to the mixer.
const MOST_REVIVALS: usize = 2;
/// Without order, the shape need only be found to this share of −ln g.
const SHAPE_WITHOUT_ORDER: f64 = 0.003;

/// Holds the fields, and all that follows from them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Point {
    pub fields: Fields,
    pub electrons: Array1<f64>,
    pub fermi: f64,
    pub free_energy: f64,
    /// Without order this is negative, and stands for ln g.
    pub margin: f64,
}

/// A run is the end of the loop at one setting.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Run {
    pub setting: Setting,
    pub wave: Array1<f64>,
    pub point: Point,
    /// This is the point that one more step is expected to give.
    pub ahead: Point,
    /// The field has this shape, or would have if it grew. It is zero if there is none to iterate.
    pub shape: Array1<c64>,
    pub iterations: usize,
    pub residual: f64,
    pub has_converged: bool,
}

/// Holds all that a loop needs to go on.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Trial {
    /// These are the level in the equations' unit, the real and the imaginary part of the shape, and the margin.
    unknowns: Array1<f64>,
    mixer: Mixer,
    /// This is true if the last iteration would have taken the margin below the least.
    is_dying: bool,
    /// The field has recovered from that so many times.
    revivals: usize,
    pub iterations: usize,
    pub residual: f64,
}

pub struct Equations<'a> {
    pub interaction: &'a Interaction,
    pub medium: &'a dyn Medium,
    pub setting: Setting,
    /// This is about half the width of the spectrum.
    pub half_width: f64,
    /// The loop ends at this residual.
    pub aim: f64,
    /// A filling that lies in a gap may be missed by this share of the electrons or holes.
    pub slack: f64,
    pub most_iterations: usize,
}

/// Returns the root mean square of a field with this margin.
pub fn amplitude(margin: f64, kt: f64) -> f64 {
    2.0 * kt * margin.max(0.0).exp_m1().sqrt()
}

fn length(vector: &Array1<f64>) -> f64 {
    vector.dot(vector).sqrt()
}

fn normalised(shape: &Array1<c64>) -> Array1<c64> {
    shape / c64::from(norm(shape).max(f64::MIN_POSITIVE.sqrt()))
}

impl Equations<'_> {
    /// Returns the energy in which a change of the level counts as much as a relative change of the field.
    fn unit(&self) -> f64 {
        (self.half_width + self.interaction.u.abs()) / 8.0
    }

    fn packed(&self, level: &Array1<f64>, shape: &Array1<c64>, margin: f64) -> Array1<f64> {
        concatenate![Axis(0), level / self.unit(), shape.mapv(|z| z.re), shape.mapv(|z| z.im), [margin]]
    }

    fn unpacked(&self, unknowns: &Array1<f64>) -> (Array1<f64>, Array1<c64>, f64) {
        let size = unknowns.len() / 3;
        let shape = Array1::from_shape_fn(size, |a| c64::new(unknowns[size + a], unknowns[2 * size + a]));
        (&unknowns.slice(s![..size]) * self.unit(), normalised(&shape), unknowns[3 * size].max(LEAST_MARGIN))
    }

    /// Begins with a field of this shape and size. No field can exceed |U|/2.
    pub fn trial(&self, level: &Array1<f64>, shape: &Array1<c64>, size: f64) -> Trial {
        let margin = (size.min(self.interaction.u.abs() / 2.0) / (2.0 * self.setting.kt)).powi(2).ln_1p();
        let unknowns = self.packed(level, &normalised(shape), margin.max(LEAST_MARGIN));
        Trial { unknowns, mixer: Mixer::default(), is_dying: false, revivals: 0, iterations: 0, residual: f64::MAX }
    }

    fn fermi(&self, level: &Array1<f64>) -> f64 {
        match self.interaction.reservoir() {
            Reservoir::Fermi(fermi) => fermi,
            Reservoir::Electrons(wanted) => self.interaction.u * (wanted - 1.0) / 2.0 - self.medium.wave().dot(level),
        }
    }

    /// Returns how far μ must rise for a spectrum that it merely shifts to hold the `wanted` electrons. In a gap the
    /// count hardly moves, so μ lies midway between where it is a little too low and a little too high.
    fn rise(&self, response: &Response, wanted: f64) -> f64 {
        let slack = self.slack * wanted.min(2.0 - wanted);
        response
            .level_for(wanted - slack, self.setting.kt)
            .midpoint(response.level_for(wanted + slack, self.setting.kt))
    }

    /// Finds the response to some fields. Without pairs, a filling that is missed is mended at once: the order
    /// would otherwise answer to the wrong electrons, which in a narrow band throws it far off.
    fn respond(&self, fields: &mut Fields, is_paired: bool) -> Result<Response> {
        let (wave, response) = (self.medium.wave(), self.medium.respond(fields, self.setting.kt)?);
        let Reservoir::Electrons(wanted) = self.interaction.reservoir() else { return Ok(response) };
        if is_paired || (wave.dot(&response.electrons) - wanted).abs() <= 2.0 * self.slack * wanted.min(2.0 - wanted) {
            return Ok(response);
        }
        fields.level.scaled_add(-self.rise(&response, wanted), wave);
        self.medium.respond(fields, self.setting.kt)
    }

    /// Returns the level that the electrons ask for. At a given filling its mean moves to bring that about.
    fn asked(&self, level: &Array1<f64>, response: &Response, is_paired: bool) -> Array1<f64> {
        let wave = self.medium.wave();
        let hartree = (&response.electrons - wave) * (self.interaction.u / 2.0);
        let rise = match self.interaction.reservoir() {
            Reservoir::Fermi(fermi) => return hartree - wave * fermi,
            // Pairs follow μ smoothly, though their spectrum has a gap.
            Reservoir::Electrons(wanted) if is_paired => 4.0 * self.unit() * (wanted - wave.dot(&response.electrons)),
            Reservoir::Electrons(wanted) => self.rise(response, wanted),
        };
        &hartree + &(wave * (wave.dot(level) - wave.dot(&hartree) - rise))
    }

    /// Returns the grand potential per site, or at a given filling Helmholtz's free energy. Both are stationary.
    fn free_energy(&self, fields: &Fields, fermi: f64, potential: f64) -> f64 {
        let (wave, u) = (self.medium.wave(), self.interaction.u);
        let hartree = &fields.level + &(wave * fermi);
        let counted_twice =
            if u == 0.0 { 0.0 } else { hartree.dot(&hartree) / u - norm(&fields.order).powi(2) / u.abs() };
        let of_reservoir = match self.interaction.reservoir() {
            Reservoir::Fermi(_) => 0.0,
            Reservoir::Electrons(wanted) => fermi * wanted,
        };
        potential - wave.dot(&hartree) - counted_twice + of_reservoir
    }

    /// Makes one iteration, and returns the run if that was the last.
    pub fn advance(&self, trial: &mut Trial) -> Result<Option<Run>> {
        let ((level, shape, margin), kt) = (self.unpacked(&trial.unknowns), self.setting.kt);
        let (size, has_field) = (amplitude(margin, kt), norm(&shape) > 0.5);
        let (mut fields, is_pairing) =
            (Fields { level, order: &shape * size }, self.interaction.order == Order::Pairing);
        let response = self.respond(&mut fields, is_pairing && !trial.is_dying)?;
        let Response { electrons, coherence, .. } = &response;

        // The phase of the whole field means nothing, so it is kept as it is.
        let along: c64 = shape.iter().zip(coherence).map(|(own, other)| own.conj() * other).sum();
        let answered = if has_field { normalised(&(coherence * along.conj())) } else { shape.clone() };
        let gain = (self.interaction.u.abs() * norm(coherence) / size).max(1e-30).ln();
        // Where the gain falls steeply, a field that is dropped at once would revive and overshoot for ever.
        let may_die = trial.revivals < MOST_REVIVALS || margin <= 2.0 * LEAST_MARGIN;
        let is_dying = !has_field || (may_die && margin + 2.0 * gain <= LEAST_MARGIN);
        let asked = self.asked(&fields.level, &response, is_pairing && !is_dying);
        let unknowns = self.packed(&fields.level, &shape, margin);
        let residual =
            self.packed(&asked, &answered, if is_dying { LEAST_MARGIN } else { margin + 2.0 * gain }) - &unknowns;
        if std::mem::replace(&mut trial.is_dying, is_dying) != is_dying {
            (trial.mixer, trial.revivals) = (Mixer::default(), trial.revivals + usize::from(!is_dying));
        }
        let mut step = trial.mixer.step(&unknowns, &residual);
        step *= (LONGEST_STEP / length(&step)).min(1.0);
        if is_dying {
            step.slice_mut(s![-1..]).assign(&residual.slice(s![-1..]));
        }

        let is_dead = is_dying && margin <= 2.0 * LEAST_MARGIN;
        let weight = if is_dead { (self.aim / (SHAPE_WITHOUT_ORDER * gain.abs())).min(1.0) } else { 1.0 };
        let count = shape.len();
        let weighted = |own: &Array1<f64>| {
            f64::hypot(
                length(&own.slice(s![..count]).into_owned()),
                weight * length(&own.slice(s![count..]).into_owned()),
            )
        };
        (trial.unknowns, trial.iterations, trial.residual) =
            (&unknowns + &step, trial.iterations + 1, weighted(&residual));
        let is_foreseen = trial.iterations >= LEAST_ITERATIONS || trial.residual <= self.aim / LAST_STEP;
        let has_converged =
            is_foreseen && trial.residual <= self.aim && weighted(&step) <= LAST_STEP * self.aim && is_dead == is_dying;
        if !has_converged && trial.iterations < self.most_iterations {
            return Ok(None);
        }

        let free_energy = self.free_energy(&fields, self.fermi(&fields.level), response.grand_potential(kt));
        let point = |unknowns: &Array1<f64>, electrons, change: f64| {
            let (level, shape, margin) = self.unpacked(unknowns);
            let margin = if is_dead { (gain + change) / LEAST_SLOPE } else { margin };
            let (fermi, order) = (self.fermi(&level), shape * amplitude(margin, kt));
            Point {
                fields: Fields { level, order },
                electrons,
                fermi,
                free_energy: free_energy + change.powi(2) * size,
                margin,
            }
        };
        // The electrons follow a level by about 2/half width, and in a slow mode by 2/|U|, since they are its cause.
        let response = 2.0 * self.unit() / self.half_width.max(self.interaction.u.abs());
        let moved = electrons + &(&step.slice(s![..count]) * response);
        let change = if has_field { length(&residual) } else { 0.0 };
        Ok(Some(Run {
            setting: self.setting,
            wave: self.medium.wave().clone(),
            point: point(&unknowns, electrons.clone(), 0.0),
            ahead: point(&trial.unknowns, moved, change),
            shape,
            iterations: trial.iterations,
            residual: trial.residual,
            has_converged,
        }))
    }
}
