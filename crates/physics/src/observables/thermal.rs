//! Electrons per site Tr f(H), the band energy Tr H f(H), and the chemical potential for a filling.
//! Both kernels are given in Sec. 2 of Yang et al.

use super::prelude::*;
use super::split;
use crate::measure::Nodes;
use crate::measure::resolution::THERMAL_REACH;
use crate::measure::resolution::{TOLERANCE, for_temperature};
use crate::measure::{ANY_ORDER, SAME_LEVEL};
use crate::reading::Shifted;
use qcpipe_expr::fermi;
use qcpipe_expr::keys::{fermi_level, fillings, temperature};

/// In a gap the count hardly moves, so the potential is the midpoint of where it is this close to its target.
const COUNT_SLACK: f64 = 1e-4;
/// The midpoint is rejected if its count misses the target by this share of the slack, as it does at a light doping.
const ON_TARGET: f64 = 0.05;
/// A range below this share of the half width lies in a band, where the count itself fixes the potential.
const NARROWEST_RANGE: f64 = 0.01;
/// Errors are measured against at least this many electrons per site, in case all Fermi levels lie below the spectrum.
const LEAST_SCALE: f64 = 1e-3;
/// With an operator the states may cancel, and this many electrons times its size take the place of that.
const LEAST_IF_WEIGHTED: f64 = 0.1;

/// The electrons and their energy per site, at given Fermi levels.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Electrons {
    /// The Fermi levels.
    #[schemars(transform = fermi_level().several().or(0))]
    fermi: Vec<f64>,
    /// k_B·T. At zero the count uses Jackson's kernel, or on a crystal a sharp step.
    #[schemars(transform = temperature())]
    kt: f64,
    /// Splits the result, with values per site of each class.
    by: Option<By>,
    /// The name of a matrix O in [model.operators], or "sx", "sy" or "sz" on the `sp` model. Each state then counts with ⟨O⟩.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    operator: Option<String>,
}

/// The Fermi level that gives a filling.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct ChemicalPotential {
    /// Fractions of all states, such as "5/6".
    #[schemars(transform = fillings())]
    fillings: Vec<f64>,
    /// k_B·T. At zero the count uses Jackson's kernel, or on a crystal a sharp step.
    #[schemars(transform = temperature())]
    kt: f64,
}

/// Describes the electron gas at one temperature by each sector's measure, and that measure times the energy.
struct Gas {
    measures: Vec<[Nodes; 2]>,
    kt: f64,
}

impl Gas {
    fn new(spectra: Vec<Shifted>, kt: f64, diagnostics: &mut Diagnostics) -> Self {
        let of_levels = spectra.iter().filter(|(measure, _)| measure.order() == ANY_ORDER);
        let kt = of_levels.map(|(measure, _)| SAME_LEVEL * measure.bounds().half_width).fold(kt, f64::max);
        let mut measures = Vec::new();
        for (measure, shift) in spectra {
            let (energies, weights): (Vec<f64>, Vec<f64>) = if kt > 0.0 {
                diagnostics.order(measure.order(), for_temperature(measure.bounds(), kt, TOLERANCE));
                let nodes = measure.nodes(kt);
                (nodes.energies.clone(), nodes.weights.to_vec())
            } else {
                // A sharp step needs Jackson's kernel, or it rings.
                let idos = measure.idos();
                let steps = idos.energies.windows(2).zip(idos.counts.windows(2));
                steps.map(|(e, n)| ((e[0] + e[1]) / 2.0, n[1] - n[0])).unzip()
            };
            let energies: Vec<f64> = energies.iter().map(|energy| energy + shift).collect();
            let weighted = energies.iter().zip(&weights).map(|(energy, weight)| energy * weight).collect();
            measures.push([Nodes::new(energies.clone(), weights.into()), Nodes::new(energies, weighted)]);
        }
        Self { measures, kt }
    }

    /// Returns Tr Hⁿ f(H) at this Fermi level, for n = `power` = 0 or 1.
    fn occupied(&self, power: usize, level: f64) -> f64 {
        let of =
            |nodes: &Nodes| nodes.integrate_near(level, THERMAL_REACH * self.kt, 1.0, |e| fermi(e, level, self.kt));
        self.measures.iter().map(|measure| of(&measure[power])).sum()
    }

    fn level_for(&self, electrons: f64) -> f64 {
        let energies = self.measures.iter().flat_map(|measure| &measure[0].energies);
        let far = energies.fold(0.0, |far, energy| energy.abs().max(far)) + THERMAL_REACH * self.kt;
        let (low, high) = (0..60).fold((-far, far), |(low, high), _| {
            let middle = (low + high) / 2.0;
            if self.occupied(0, middle) < electrons { (middle, high) } else { (low, middle) }
        });
        (low + high) / 2.0
    }

    /// Returns the headings of `table`, with these roles for the Fermi level and the number of electrons.
    fn columns(fermi: Role, electrons: Role) -> [Heading; 4] {
        let electrons = Heading::new(electrons, "electrons", "Electrons per site").unit(Unit::States);
        let energy = Heading::new(Role::Value, "band_energy", "Band energy").unit(Unit::EnergyPerSite);
        [Heading::fermi(fermi), electrons, Heading::filling(), energy]
    }

    fn table(&self, table: Table, levels: &[f64], orbitals: f64) -> Table {
        let column = |power, unit: f64| levels.iter().map(move |&level| self.occupied(power, level) / unit);
        let table = table.float("fermi", levels.to_vec()).float("electrons", column(0, 1.0));
        table.float("filling", column(0, orbitals)).float("band_energy", column(1, 1.0))
    }
}

impl Kind for Electrons {
    fn layout(&self) -> Layout {
        let view = View::Curves { x: "fermi", ys: &["electrons", "band_energy"] };
        Layout::new(view, Gas::columns(Role::Place, Role::Value))
    }

    fn needs(&self) -> Needs {
        Needs::moments()
            .charge(Charge::Counted)
            .by(self.by)
            .operator(&self.operator)
            .rows("fermi", self.fermi.len())
            .temperature(self.kt)
    }
}

impl OfMeasures for Electrons {
    fn scale(&self, measures: Measures<'_>, largest: f64) -> Result<f64> {
        Ok(largest.max(measures.sectors().operator_size.map_or(LEAST_SCALE, |size| LEAST_IF_WEIGHTED * size)))
    }

    fn evaluate(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<Table> {
        split::table(measures, self.by, |part| {
            Ok(Gas::new(part.measures, self.kt, diagnostics).table(Table::default(), &self.fermi, part.orbitals))
        })
    }
}

impl Kind for ChemicalPotential {
    fn layout(&self) -> Layout {
        let columns = [Heading::target()].into_iter().chain(Gas::columns(Role::Value, Role::Detail));
        Layout::new(View::Curves { x: "target", ys: &["fermi"] }, columns)
    }

    fn needs(&self) -> Needs {
        Needs::moments().charge(Charge::Counted).temperature(self.kt)
    }
}

impl OfMeasures for ChemicalPotential {
    fn scale(&self, measures: Measures<'_>, _: f64) -> Result<f64> {
        Ok(measures.span()?.half_width)
    }

    fn evaluate(&self, measures: Measures<'_>, diagnostics: &mut Diagnostics) -> Result<Table> {
        let (gas, orbitals) = (Gas::new(measures.means()?, self.kt, diagnostics), measures.sectors().orbitals());
        let narrowest = NARROWEST_RANGE * measures.span()?.half_width;
        let level = |filling: &f64| {
            let slack = COUNT_SLACK * filling.min(1.0 - filling) * orbitals;
            let electrons = filling * orbitals;
            let [low, high] = [-slack, slack].map(|slack| gas.level_for(electrons + slack));
            let is_on_target = (gas.occupied(0, low.midpoint(high)) - electrons).abs() < ON_TARGET * slack;
            if is_on_target && high - low > narrowest { low.midpoint(high) } else { gas.level_for(electrons) }
        };
        let levels: Vec<f64> = self.fillings.iter().map(level).collect();
        Ok(gas.table(Table::default().float("target", self.fillings.clone()), &levels, orbitals))
    }
}
