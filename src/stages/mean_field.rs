//! This stage holds self-consistent fields, with a row for each cell or site, and then copies that show their errors.
//!
//! While the loop runs, an auxiliary entry holds its progress.

use super::AUXILIARY;
use faer::c64;
use qcpipe_base::{Column, Error, Result, Table, Unit};
use qcpipe_geometry::StructureSpec;
use qcpipe_physics::mean_field::{Controls, Interaction, Place, Progress, Solution, Source, State};
use qcpipe_physics::model::ModelSpec;
use qcpipe_physics::observables::split::{AXES, SHARE};
use qcpipe_store::Recipe;
use serde::de::DeserializeOwned;
use serde_json::json;

pub const NAME: &str = "mean_field";
const VERSION: u32 = 1;
const HARMONICS: [&str; 3] = ["level_harmonics", "re_harmonics", "im_harmonics"];
const PROGRESS: &str = "progress";

/// The structure enters again, since its own table shows neither a shift of the window nor all bonds.
pub fn recipe(structure: &StructureSpec, model: &ModelSpec, interaction: &Interaction, controls: Controls) -> Recipe {
    let recipe = Recipe::new(NAME, VERSION).with("geometry", structure).with("sample", &structure.sample());
    recipe.with("model", &model.of_hamiltonian()).with("interaction", interaction).with("loop", &controls)
}

pub fn encode(solution: &Solution) -> Table {
    let Solution { order, u, outcome, seeds, places, states, .. } = solution;
    let rows = || states.iter().enumerate().flat_map(|own| (0..places.len()).map(move |place| (own, place)));
    let of_place = || rows().map(|(_, place)| &places[place]);
    let of_state = |value: fn(&State, usize) -> f64| rows().map(move |((_, state), place)| value(state, place));
    let table = Table::default()
        .index("state", rows().map(|((number, _), _)| number))
        .text("error", rows().map(|((_, state), _)| <&str>::from(state.source)))
        .index("place", rows().map(|(_, place)| place))
        .float(SHARE, of_place().map(|own| own.share))
        .int("layer", of_place().map(|own| own.layer))
        .int("copy", of_place().map(|own| own.copy))
        .int("coordination", of_place().map(|own| own.coordination))
        .points(&AXES, of_place().map(|own| own.position))
        .float("level", of_state(|own, place| own.level[place]))
        .float("re", of_state(|own, place| own.order[place].re))
        .float("im", of_state(|own, place| own.order[place].im))
        .float("size", of_state(|own, place| own.size[place]))
        .float("electrons", of_state(|own, place| own.electrons[place]))
        .float("fermi", of_state(|own, _| own.fermi))
        .float("free_energy", of_state(|own, _| own.free_energy))
        .float("margin", of_state(|own, _| own.margin))
        .with_units(["level", "re", "im", "size", "fermi"].map(|name| (name, Unit::Energy)))
        .with_units([("electrons", Unit::States), ("free_energy", Unit::EnergyPerSite)])
        .with_meta("order", json!(order))
        .with_meta("u", u)
        .with_meta("size", places.len())
        .with_meta("outcome", json!(outcome))
        .with_meta("seeds", json!(seeds));
    let series = |part: usize| {
        let of_row = move |((_, state), place): ((usize, &State), usize)| {
            state.harmonics.as_ref().filter(|_| place == 0).map(|all| all[part].to_vec()).unwrap_or_default()
        };
        Column::Floats(rows().map(of_row).collect())
    };
    HARMONICS.into_iter().enumerate().fold(table, |table, (part, name)| table.with(name, series(part)))
}

fn unreadable(cause: serde_json::Error) -> Error {
    Error::failure(format!("a stored mean field cannot be read: {cause}"))
}

fn meta<T: DeserializeOwned>(table: &Table, key: &str) -> Result<T> {
    serde_json::from_str(table.meta.get(key).map_or("", String::as_str)).map_err(unreadable)
}

pub fn decode(table: &Table) -> Result<Solution> {
    let size: usize = meta(table, "size")?;
    let [levels, re, im] = HARMONICS.map(|name| table.float_lists(name));
    let series = [levels?, re?, im?];
    let at = |name: &str, row: usize| table.number(name, row).unwrap_or(f64::NAN);
    let place = |row: usize| {
        let [layer, copy, coordination] = ["layer", "copy", "coordination"].map(|name| at(name, row) as i64);
        Place { share: at(SHARE, row), layer, copy, coordination, position: AXES.map(|name| at(name, row)).into() }
    };
    let state = |number: usize| {
        let (first, own) =
            (number * size, |name| Ok::<_, Error>(table.floats(name)?[number * size..][..size].to_vec()));
        Ok(State {
            source: serde_json::from_value::<Source>(json!(table.label("error", first))).map_err(unreadable)?,
            level: own("level")?,
            order: own("re")?.into_iter().zip(own("im")?).map(|(re, im)| c64::new(re, im)).collect(),
            size: own("size")?,
            electrons: own("electrons")?,
            harmonics: Some(series.map(|own| own.row(first).to_vec().into()))
                .filter(|_| !series[0].row(first).is_empty()),
            fermi: at("fermi", first),
            free_energy: at("free_energy", first),
            margin: at("margin", first),
        })
    };
    Ok(Solution {
        order: meta(table, "order")?,
        u: table.meta_number("u")?,
        outcome: meta(table, "outcome")?,
        seeds: meta(table, "seeds")?,
        places: (0..size).map(place).collect(),
        states: (0..table.rows() / size.max(1)).map(state).collect::<Result<_>>()?,
        locator: Default::default(),
    })
}

pub fn progress_recipe(of_stage: &Recipe) -> Recipe {
    Recipe { stage: format!("{AUXILIARY}{NAME}"), ..of_stage.clone() }
}

pub fn encode_progress(progress: &Progress) -> Result<Table> {
    Ok(Table::default().with(PROGRESS, Column::Bytes(vec![serde_json::to_vec(progress).map_err(unreadable)?])))
}

pub fn decode_progress(table: &Table) -> Option<Progress> {
    let Column::Bytes(rows) = table.column(PROGRESS)? else { return None };
    serde_json::from_slice(rows.first()?).ok()
}
