//! Splits a result by class of sites, by orbital or by sector. Values are per site of the class.

use super::prelude::*;
use crate::reading::Portion;
use crate::system::Sectors;

pub const SHARE: &str = "share";
pub const SITE: &str = "site";
pub const AXES: [&str; 3] = ["x", "y", "z"];
/// These columns say where a cell lies.
pub const PLACE: [&str; 4] = ["layer", "x_internal", "y_internal", "z_internal"];

/// Returns the names of the components of a centroid.
pub fn place_names(tiling: &Tiling) -> &'static [&'static str] {
    &PLACE[1..=tiling.scheme.internal_dimension.max(2)]
}

/// The splits whose parts have their own moments in any case.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum BySector {
    Sector,
    Sheet,
}

impl From<BySector> for By {
    fn from(by: BySector) -> Self {
        match by {
            BySector::Sector => Self::Sector,
            BySector::Sheet => Self::Sheet,
        }
    }
}

/// Returns the columns that name a site and say where it lies.
pub fn site_headings() -> [Heading; 3] {
    let [x, y] = [0, 1].map(|axis| Heading::new(Role::Detail, AXES[axis], AXES[axis]).unit(Unit::Length));
    [Heading::new(Role::Place, SITE, SITE), x, y]
}

pub fn layout(mut layout: Layout, by: Option<By>) -> Layout {
    let Some(by) = by else { return layout };
    let mut columns = vec![Heading::new(Role::Place, by.into(), by.into()), Heading::new(Role::Detail, SHARE, "Share")];
    if by == By::Cell {
        columns.extend(PLACE[..3].iter().map(|name| Heading::new(Role::Detail, name, name)));
        layout.view = View::Cells;
    }
    if by == By::Site {
        columns.extend_from_slice(&site_headings()[1..]);
        layout.view = View::Sites;
    }
    layout.columns.splice(..0, columns);
    layout
}

/// Evaluates each part and stacks the tables, behind columns that name the parts.
pub fn table(
    measures: Measures<'_>,
    by: Option<By>,
    mut evaluate: impl FnMut(Portion) -> Result<Table>,
) -> Result<Table> {
    let (mut stacked, mut shares) = (Table::default(), Vec::new());
    measures.each_portion(by, |part| {
        shares.push(part.share);
        stacked.append(evaluate(part)?)
    })?;
    let length = stacked.rows() / shares.len();
    let Some(by) = by.filter(|by| by.is_of_sites()) else {
        let mut table = numbered(stacked, by, shares.into_iter().map(|share| (length, share)));
        if let Some(graph) = measures.structure().graph().filter(|_| by == Some(By::Site)) {
            let places = graph.positions.iter().flat_map(|&at| std::iter::repeat_n(at, length));
            table.columns.splice(2..2, Table::default().points(&AXES[..graph.dimension.max(2)], places).columns);
        }
        return Ok(table);
    };
    let (_, classes) = measures.classes()?;
    let each = || classes.all.iter().flat_map(|class| std::iter::repeat_n(class, length));
    let mut table =
        Table::default().int(by.into(), each().map(|own| own.label)).float(SHARE, each().map(|own| own.share));
    if by == By::Cell {
        let places = || each().map(|class| class.place.unwrap_or_default());
        table = table.int(PLACE[0], places().map(|place| place.0.into()));
        table = table.points(place_names(measures.structure().tiling()?), places().map(|place| place.1));
    }
    let rows = || classes.rows.iter().flat_map(|row| row * length..(row + 1) * length);
    table.columns.extend(stacked.columns.into_iter().map(|(name, column)| (name, column.take(rows()))));
    Ok(table)
}

/// Adds columns that number the orbitals, sectors or sheets from zero. `parts` gives the rows and the share of each.
fn numbered(stacked: Table, by: Option<By>, parts: impl IntoIterator<Item = (usize, f64)>) -> Table {
    let Some(by) = by else { return stacked };
    let each = parts.into_iter().enumerate().flat_map(|(part, (rows, share))| std::iter::repeat_n((part, share), rows));
    let (numbers, shares): (Vec<_>, Vec<_>) = each.unzip();
    let mut table = Table::default().index(by.into(), numbers).float(SHARE, shares);
    table.columns.extend(stacked.columns);
    table
}

/// Says whether the values of an observable are per site or per area.
#[derive(Clone, Copy, PartialEq)]
pub enum Per {
    /// Values are per site, so a sheet's values count with its share of the sites.
    Site,
    /// Values are per area, so those of all sheets simply add up.
    Area,
}

/// Splits an observable that sums over sectors itself. `evaluate` gets the range of sectors that it is to sum.
pub fn by_sector(
    sectors: &Sectors,
    by: Option<impl Into<By>>,
    per: Per,
    diagnostics: &mut Diagnostics,
    mut evaluate: impl FnMut(std::ops::Range<usize>, &mut Diagnostics) -> Result<Table>,
) -> Result<Table> {
    let (by, mut stacked, mut parts) = (by.map(Into::into), Table::default(), Vec::new());
    if by.is_none() {
        return evaluate(sectors.all(), diagnostics);
    }
    if sectors.len() == 1 && by == Some(By::Sector) {
        diagnostics.note("all orbitals of this model mix, so its one sector is the whole");
    }
    for own in sectors.all().map(|sector| sector..sector + 1) {
        let table = evaluate(own.clone(), diagnostics)?;
        parts.push((table.rows(), if per == Per::Site { sectors.share(own) } else { 1.0 }));
        stacked.append(table)?;
    }
    Ok(numbered(stacked, by, parts))
}
