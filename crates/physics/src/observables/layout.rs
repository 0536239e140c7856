//! Describes the columns of a result, and how it is compared and drawn.

use crate::accuracy::UNCERTAINTY;
use crate::discretisation::{Arrangement, Image};
use qcpipe_base::{Column, Error, Result, Table, Unit, UnitNames};
use qcpipe_geometry::padding;
use serde::Serialize;

pub const SIGMA_IMAG: &str = "sigma_imag";
pub const LABEL: &str = "label";
pub const PAIRING: &str = "pairing";
pub const MOMENT: &str = "moment";
pub const SZ: &str = "sz";
pub const MOMENTUM: [&str; 3] = ["kx", "ky", "kz"];
/// Lists the columns of a third physical axis and of a third internal one, each after the column that it follows.
const THIRD_AXES: [&[[&str; 2]]; 2] =
    [&[["ky", "kz"], ["y1", "z1"], ["y2", "z2"], ["y", "z"], ["mean_y", "mean_z"]], &[["y_internal", "z_internal"]]];

/// Returns the names of the momentum columns. A one-dimensional tiling has a `ky` too, which is zero.
pub fn momentum_names(dimension: usize) -> &'static [&'static str] {
    &MOMENTUM[..dimension.max(2)]
}

/// Starts a table with the components of k, with `rows` rows for each point of the mesh.
pub fn momentum_columns(images: &[Image], rows: usize) -> Table {
    let momenta = images.iter().flat_map(|image| std::iter::repeat_n(padding::vector(&image.k), rows));
    Table::default().points(momentum_names(images[0].k.len()), momenta)
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub enum Role {
    /// The column holds a key that is swept or scanned.
    Setting,
    /// The column says where a row is, such as at which energy.
    Place,
    /// The column holds a result, which `error` and `converge` measure.
    Value,
    Detail,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Heading {
    pub name: String,
    /// An axis shows this title.
    pub title: String,
    /// A legend shows this symbol, or the name if there is none.
    pub symbol: Option<String>,
    pub unit: Option<Unit>,
    pub role: Role,
}

impl Heading {
    pub fn new(role: Role, name: &str, title: &str) -> Self {
        Self { name: name.into(), title: title.into(), symbol: None, unit: None, role }
    }

    pub fn unit(self, unit: Unit) -> Self {
        Self { unit: Some(unit), ..self }
    }

    pub fn symbol(self, symbol: &str) -> Self {
        Self { symbol: Some(symbol.into()), ..self }
    }

    pub fn energy(role: Role) -> Self {
        Self::new(role, "energy", "Energy").unit(Unit::Energy).symbol("E")
    }

    pub fn dos(role: Role) -> Self {
        Self::new(role, "dos", "DOS").unit(Unit::Density)
    }

    pub fn fermi(role: Role) -> Self {
        Self::new(role, "fermi", "Fermi level").unit(Unit::Energy)
    }

    pub fn filling() -> Self {
        Self::new(Role::Detail, "filling", "Filling")
    }

    pub fn target() -> Self {
        Self::new(Role::Place, "target", "Target filling")
    }

    pub fn gap_edges(role: Role) -> [Self; 2] {
        [("lower", "Lower edge"), ("upper", "Upper edge")]
            .map(|(name, title)| Self::new(role, name, title).unit(Unit::Energy))
    }

    pub fn momentum() -> [Self; 2] {
        ["kx", "ky"].map(|name| Self::new(Role::Place, name, name).unit(Unit::Momentum))
    }
}

/// Selects the picture and the summary that suit a result.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub enum View {
    /// Shows the DOS against the energy, with its peak and its number of states.
    Density,
    /// Shows a curve, with its peak.
    Response {
        x: &'static str,
        y: &'static str,
    },
    /// Shows a panel of curves for each of `ys`.
    Curves {
        x: &'static str,
        ys: &'static [&'static str],
    },
    /// Shows plain values, of which each sweep point has one or a few.
    Values,
    /// Shows the values by momentum, and by energy if they have one.
    Local,
    /// Shows the energy of each band along a path.
    Bands,
    /// Shows the window and a patch, coloured by the value of each cell.
    Cells,
    /// Shows the sites of a finite structure, coloured by their values.
    Sites,
    /// Shows levels, and where their states lie.
    States,
    Gaps,
    Pseudogaps,
    Chern,
    /// Shows a value that belongs to a gap, where that is open.
    InGap,
    Transitions,
    Tiling,
    Diffraction,
    Zones,
    Module,
    ChannelCounts,
    Errors,
}

/// Says how a row finds its partner in the same result computed with other numerics.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub enum Matching {
    ByPlace,
    InOrder,
    /// The rows list what was found, so the partner is the nearest one in the same place.
    Nearest,
}

#[derive(Debug, Clone, Serialize)]
pub struct Layout {
    pub view: View,
    pub matching: Matching,
    /// This says how the momenta of a local result are arranged.
    pub arrangement: Arrangement,
    /// The columns are in the table's order. Settings come first, and the table need not have them all.
    pub columns: Vec<Heading>,
    /// The colours of a map span this many decades, if they are logarithmic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decades: Option<f64>,
    #[serde(skip_serializing_if = "UnitNames::is_usual")]
    pub units: UnitNames,
    /// A list of what was found has no row for some sweep points, so this holds the values of each swept number.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub swept: Vec<(String, Vec<f64>)>,
}

impl View {
    /// Tells whether a three-dimensional result is drawn in the planes normal to the axes of the point group.
    pub fn needs_axes(self) -> bool {
        matches!(self, Self::Tiling | Self::Diffraction | Self::Zones | Self::Module)
    }
}

impl Layout {
    pub fn new(view: View, columns: impl IntoIterator<Item = Heading>) -> Self {
        let columns = columns.into_iter().collect();
        let (decades, units, swept) = Default::default();
        Self { view, matching: Matching::ByPlace, arrangement: Arrangement::Scattered, columns, decades, units, swept }
    }

    /// Shortens each title to the clauses that it shares with the same column of `other`.
    pub fn share_titles(&mut self, other: &Self) {
        for heading in &mut self.columns {
            let Some(theirs) = other.heading(&heading.name) else { continue };
            let clauses = heading.title.split(", ");
            let shared = clauses.clone().zip(theirs.title.split(", ")).take_while(|(own, their)| own == their).count();
            heading.title = Vec::from_iter(clauses.take(shared.max(1))).join(", ");
        }
    }

    /// Creates the layout of a result by momentum, with these columns after those of the momentum.
    pub fn local(columns: impl IntoIterator<Item = Heading>) -> Self {
        Self::new(View::Local, Heading::momentum().into_iter().chain(columns))
    }

    pub fn matched(self, matching: Matching) -> Self {
        Self { matching, ..self }
    }

    /// Adapts a layout, which is declared for two dimensions, to tilings with these physical and internal dimensions.
    pub fn in_dimensions(mut self, dimensions: &[[usize; 2]]) -> Result<Self> {
        for space in (0..2).filter(|&space| dimensions.iter().any(|own| own[space] == 3)) {
            for [second, third] in THIRD_AXES[space] {
                let Some(place) = self.columns.iter().position(|heading| heading.name == *second) else { continue };
                let Heading { title, unit, role, .. } = self.columns[place].clone();
                self.columns.insert(place + 1, Heading { unit, ..Heading::new(role, third, &title.replace('y', "z")) });
            }
        }
        let solids = dimensions.iter().filter(|own| own[0] == 3).count();
        for heading in self.columns.iter_mut().filter(|own| solids > 0 && own.unit.map(Unit::in_a_solid) != own.unit) {
            if solids < dimensions.len() {
                let message = "a conductivity has another unit in three dimensions, so no one table holds this sweep";
                let hint = "give the tilings of each dimension an observable with a `sweep` of its own";
                return Err(Error::input(message).hint(hint));
            }
            heading.unit = heading.unit.map(Unit::in_a_solid);
        }
        Ok(self)
    }

    pub fn heading(&self, name: &str) -> Option<&Heading> {
        self.columns.iter().rfind(|heading| heading.name == name)
    }

    /// Names the column that holds the uncertainty of another. The plain `uncertainty` is that of the main value, of its
    /// imaginary part and of a gap's upper edge.
    pub fn uncertainty_of(&self, column: &str) -> Option<&str> {
        let values = self.named(Role::Value);
        let is_shared =
            values.first() == Some(&column) || (values.contains(&column) && ["im", "upper"].contains(&column));
        let own = || self.heading(&format!("{column}_{UNCERTAINTY}")).map(|heading| heading.name.as_str());
        (is_shared || column == SIGMA_IMAG).then_some(UNCERTAINTY).or_else(own)
    }

    pub fn named(&self, role: Role) -> Vec<&str> {
        self.columns.iter().filter(|heading| heading.role == role).map(|heading| heading.name.as_str()).collect()
    }

    /// Returns the names of the result's own columns, which are all but the settings.
    pub fn own(&self) -> Vec<&str> {
        self.columns.iter().filter(|own| own.role != Role::Setting).map(|own| own.name.as_str()).collect()
    }

    /// Adds the units to a table, which must end in the columns that are declared.
    pub fn label(&self, table: Table) -> Result<Table> {
        let (names, own) = (table.names(), self.own());
        if !names.ends_with(&own) {
            return Err(Error::failure(format!("a result has the columns {names:?}, but its layout has {own:?}")));
        }
        let unit = |name: &&str| Some((name.to_string(), self.units.of(self.heading(name)?.unit?)?));
        let units: Vec<_> = names.iter().filter_map(unit).collect();
        Ok(table.with_named_units(units))
    }
}

/// Adds the rows of a further sweep point. A third axis that only one of the two has is zero in the other.
pub fn stack(results: &mut Table, mut point: Table) -> Result<()> {
    for [second, third] in THIRD_AXES.concat() {
        let is_there = results.column(third).or(point.column(third)).is_some();
        for table in [&mut *results, &mut point].into_iter().filter(|table| is_there && table.column(third).is_none()) {
            if let Some(place) = table.names().iter().position(|&name| name == second) {
                table.columns.insert(place + 1, (third.into(), Column::Float(vec![0.0; table.rows()])));
            }
        }
    }
    results.append(point)
}

/// Refuses a table that would be too long, before any of it is made.
pub fn refuse_too_long(key: &str, rows: f64) -> Result<()> {
    const MAX_ROWS: f64 = 2e6;
    if rows > MAX_ROWS {
        return Err(Error::at(key, format!("that makes {rows:.1e} rows; the limit is {MAX_ROWS:e}")));
    }
    Ok(())
}
