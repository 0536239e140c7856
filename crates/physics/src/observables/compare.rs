//! Derives results from other results, by stacking them for one picture or measuring them against a reference.

use super::prelude::*;
use qcpipe_expr::Form;
use qcpipe_expr::keys::key;
use std::collections::HashMap;

/// `compare` and `error` add these columns to those of the sweep.
const STACKED: [&str; 1] = ["source"];
const MEASURED: [&str; 7] = ["source", "parameter", "value", "basis_size", "points", "radius", "error"];

/// Prefixes a swept column's name with `swept_` until it clashes with neither the `own` nor the other `swept` columns.
fn beside(name: &str, own: &[&str], swept: &[&str]) -> String {
    let mut free = name.to_owned();
    while own.contains(&free.as_str()) || (free != name && swept.contains(&free.as_str())) {
        free.insert_str(0, "swept_");
    }
    free
}

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema, strum_macros::IntoStaticStr)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Derived {
    Compare(Compare),
    Error(Deviation),
}

/// Several results of one kind in one table and one picture.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Compare {
    /// The names of the observables.
    #[schemars(length(min = 1), transform = key().written(Form::Names))]
    of: Vec<String>,
}

/// The largest difference of each sweep point from a reference.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct Deviation {
    #[serde(flatten)]
    sources: Compare,
    /// The observable that the others are measured against. It must have each of their rows.
    reference: String,
    /// The column along which the errors are drawn.
    #[schemars(transform = key().or("value"))]
    against: Against,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema, strum_macros::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
enum Against {
    Value,
    Radius,
    BasisSize,
    Points,
}

/// Says how large the computation behind one sweep point was.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Extent {
    pub basis_size: f64,
    pub points: f64,
    pub radius: Option<f64>,
}

/// Holds a result from which another is derived.
pub struct Part<'a> {
    pub name: &'a str,
    pub layout: &'a Layout,
    pub table: Table,
    /// There is one extent for each sweep point.
    pub extents: Vec<Extent>,
}

impl Derived {
    /// Returns the names of the results that it reads, each with the key that gives it. A reference comes last.
    pub fn parts(&self) -> Vec<(&'static str, &String)> {
        let (sources, reference) = match self {
            Self::Compare(sources) => (sources, None),
            Self::Error(deviation) => (&deviation.sources, Some(("reference", &deviation.reference))),
        };
        sources.of.iter().map(|name| ("of", name)).chain(reference).collect()
    }

    /// Builds its layout from those of its parts, or returns `None` if they cannot be compared.
    pub fn layout(&self, parts: &[&Layout]) -> Option<Layout> {
        let first = parts[0];
        // Cells are numbered anew in each basis.
        let is_comparable =
            first.matching == Matching::ByPlace && first.view != View::Cells && !first.named(Role::Value).is_empty();
        let units = |part: &Layout| part.own().iter().map(|name| part.heading(name)?.unit).collect::<Vec<_>>();
        if !is_comparable || parts.iter().any(|part| part.own() != first.own() || units(part) != units(first)) {
            return None;
        }
        let errors = [
            Heading::new(Role::Place, "source", "Source"),
            Heading::new(Role::Place, "parameter", "Parameter"),
            Heading::new(Role::Place, "value", "Value"),
            Heading::new(Role::Detail, "basis_size", "Basis functions"),
            Heading::new(Role::Detail, "points", "Computed k-points"),
            Heading::new(Role::Detail, "radius", "Radius").unit(Unit::Momentum),
            Heading::new(Role::Detail, "error", "Largest error"),
        ];
        let (mut layout, own): (_, &[&str]) = match self {
            Self::Compare(_) => (first.clone(), &STACKED),
            Self::Error(_) => (Layout { units: first.units.clone(), ..Layout::new(View::Errors, errors) }, &MEASURED),
        };
        parts.iter().for_each(|part| layout.share_titles(part));
        let settings = parts.iter().flat_map(|part| &part.columns).filter(|heading| heading.role == Role::Setting);

        let swept = parts[parts.len() - 1].named(Role::Setting);
        let renamed = |heading: &Heading| Heading { name: beside(&heading.name, own, &swept), ..heading.clone() };
        layout.columns.splice(..0, settings.map(renamed));
        Some(layout)
    }

    pub fn evaluate(&self, parts: &[Part<'_>]) -> Result<Table> {
        match self {
            Self::Compare(_) => stack(parts),
            Self::Error(deviation) => {
                let (sources, reference) = parts.split_at(parts.len() - 1);
                Ok(errors(sources, &reference[0])?.with_meta("against", <&str>::from(deviation.against)))
            }
        }
    }
}

/// Returns, for each row, its largest difference from the row of `reference` at the same sweep point and
/// place, if there is one.
pub fn differences(table: &Table, reference: &Table, layout: &Layout) -> Vec<Option<f64>> {
    let (keys, values) =
        ([reference.meta_lines("sweep"), layout.named(Role::Place)].concat(), layout.named(Role::Value));
    let place = |table: &Table, row| keys.iter().map(|key| table.label(key, row)).collect::<Vec<_>>();
    let partners: HashMap<_, _> = (0..reference.rows()).map(|row| (place(reference, row), row)).collect();
    let difference = |row| {
        let partner = *partners.get(&place(table, row))?;
        let apart = |column: &&str| Some((table.number(column, row)? - reference.number(column, partner)?).abs());
        values.iter().filter_map(apart).reduce(f64::max)
    };
    (0..table.rows()).map(difference).collect()
}

/// Stacks the tables, with a `source` column. A sweep column that not all of them share becomes part of that label.
fn stack(sources: &[Part<'_>]) -> Result<Table> {
    let mut shared = sources[0].table.meta_lines("sweep");
    shared.retain(|name| sources.iter().all(|part| part.table.meta_lines("sweep").contains(name)));
    let swept = sources[sources.len() - 1].layout.named(Role::Setting);
    let names: Vec<String> = shared.iter().map(|key| beside(key, &STACKED, &swept)).collect();
    let mut stacked = Table::default();
    for Part { name, table, .. } in sources {
        let own: Vec<&str> = table.meta_lines("sweep").into_iter().filter(|name| !shared.contains(name)).collect();
        let label =
            |row| own.iter().fold(name.to_string(), |label, key| format!("{label}, {key} = {}", table.label(key, row)));
        let mut part = Table::default().text("source", (0..table.rows()).map(label));
        let renamed = |(key, name): (&&str, &String)| Some((name.clone(), table.column(key)?.clone()));
        part.columns.extend(shared.iter().zip(&names).filter_map(renamed));
        part.columns.extend(table.columns[shared.len() + own.len()..].iter().cloned());
        stacked.append(part).map_err(|error| error.or_at("of"))?;
    }
    stacked.meta = sources[0].table.meta.clone();
    stacked.meta.retain(|key, _| ["kind", "mesh", "by"].contains(&key.as_str()));
    Ok(stacked.with_meta("sweep", [vec!["source".into()], names].concat().join("\n")))
}

/// Returns one row per sweep point of each source, with its largest deviation from the reference.
fn errors(sources: &[Part<'_>], reference: &Part<'_>) -> Result<Table> {
    let shared = reference.table.meta_lines("sweep");
    let names: Vec<String> = shared.iter().map(|key| beside(key, &MEASURED, &shared)).collect();
    let mut all = Table::default();
    for Part { name, table, extents, .. } in sources {
        let swept = table.meta_lines("sweep");
        let own: Vec<&str> = swept.iter().copied().filter(|name| !shared.contains(name)).collect();
        if own.len() > 1 || own.len() + shared.len() != swept.len() {
            return Err(Error::at("of", format!("`{name}` must have the reference's sweep and at most one key more")));
        }
        let groups = table.groups(&swept, 0..table.rows());
        if groups.len() != extents.len() {
            return Err(Error::at("of", format!("the sweep of `{name}` lists a value twice")));
        }
        let differences = differences(table, &reference.table, reference.layout);
        let error = |rows: &Vec<usize>| {
            rows.iter().try_fold(0.0, |worst, &row| differences[row].map(|own| own.max(worst))).ok_or_else(|| {
                Error::at("of", format!("`{name}` has rows that the reference lacks"))
                    .hint("give both the same energies and momenta")
            })
        };
        let firsts = || groups.iter().map(|rows| rows[0]);
        let mut part = Table::default();
        let renamed = |(key, name): (&&str, &String)| Some((name.clone(), table.column(key)?.take(firsts())));
        part.columns.extend(shared.iter().zip(&names).filter_map(renamed));
        all.append(
            part.text("source", vec![*name; groups.len()])
                .text("parameter", vec![own.first().copied().unwrap_or_default(); groups.len()])
                .nullable("value", firsts().map(|row| table.number(own.first()?, row)))
                .index("basis_size", extents.iter().map(|extent| extent.basis_size as usize))
                .index("points", extents.iter().map(|extent| extent.points as usize))
                .nullable("radius", extents.iter().map(|extent| extent.radius))
                .float("error", groups.iter().map(error).collect::<Result<Vec<_>>>()?),
        )?;
    }
    Ok(all.with_meta("kind", "error").with_meta("sweep", names.join("\n")))
}
