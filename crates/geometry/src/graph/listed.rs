//! Builds a graph from a table of sites, with bonds that are listed or found by distance.

use super::{Bond, Cut, Graph, MAX_BONDS, MAX_SITES, OfFile, Origin, density, neighbours, unit_scheme};
use crate::wannier::WannierLattice;
use crate::{LENGTH_TOLERANCE, Vector};
use qcpipe_base::{Error, Result};
use rustc_hash::FxHashMap;
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use std::ops::ControlFlow;
use std::sync::Arc;

const AXES: [&str; 3] = ["x", "y", "z"];
const ENDS: [&str; 2] = ["from", "to"];
/// Sites within this share of the usual bond are one site, listed twice. On a chain, random ones come nearer by chance.
const SAME_PLACE: [f64; 2] = [1e-9, 1e-5];
/// A column of one of these names would hide a constant from the formulas, so it is no variable.
const CONSTANTS: [&str; 2] = ["i", "pi"];
/// A user may take a column of one of these names for what the bonds refer to.
const NUMBERINGS: [&str; 5] = ["id", "site", "index", "node", "number"];

/// Holds the columns of a user's table. A cell that is no number is NaN.
#[derive(Debug, Default)]
pub struct Columns {
    pub names: Vec<String>,
    pub values: Vec<Vec<f64>>,
    /// A text file has each row on this line.
    pub lines: Vec<u32>,
}

/// Reads the files that a pipeline names. Each comes with the digest of its content.
pub trait SiteFiles {
    /// `unnamed` are the names of its columns, if it has no header.
    fn columns(&self, file: &str, unnamed: [&str; 2]) -> Result<(Arc<Columns>, String)>;
    fn lattice(&self, file: &str) -> Result<WannierLattice>;
}

#[derive(Debug)]
pub struct Listing {
    pub dimension: usize,
    pub sites: Arc<Columns>,
    pub bonds: Option<Arc<Columns>>,
    hop_distance: Option<f64>,
    density: Option<f64>,
    digests: [Option<String>; 2],
}

/// A file stands in a key by its content, and never by its name.
impl Serialize for Listing {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for (key, digest) in ["file", "bonds"].into_iter().zip(&self.digests) {
            map.serialize_entry(key, &digest.as_ref().map(|digest| format!("contents #{digest}")))?;
        }
        map.serialize_entry("hop_distance", &self.hop_distance)?;
        map.serialize_entry("density", &self.density)?;
        map.end()
    }
}

impl Columns {
    pub fn rows(&self) -> usize {
        self.values.first().map_or(0, Vec::len)
    }

    pub fn column(&self, name: &str) -> Option<&[f64]> {
        self.names.iter().position(|own| own == name).map(|place| &self.values[place][..])
    }

    /// Names a row as a message should.
    pub fn row(&self, row: usize) -> String {
        self.lines.get(row).map_or(format!("row {row}"), |line| format!("row {row} (line {line})"))
    }

    /// Lists the columns that a formula may use.
    pub fn variables(&self) -> impl Iterator<Item = (&String, &Vec<f64>)> {
        self.names.iter().zip(&self.values).filter(|(name, _)| !CONSTANTS.contains(&name.as_str()))
    }

    /// Lists the columns that have no number in a row.
    pub fn lacking(&self, row: usize) -> impl Iterator<Item = &String> {
        self.variables().filter(move |(_, own)| own[row].is_nan()).map(|(name, _)| name)
    }

    fn needed(&self, name: &str, hint: &str) -> Result<&[f64]> {
        let missing = || {
            let known = if self.names.is_empty() { "none".into() } else { self.names.join(", ") };
            Error::input(format!("it has no column `{name}`; those that it has are: {known}")).hint(hint)
        };
        let column = self.column(name).ok_or_else(missing)?;
        match column.iter().position(|own| own.is_nan() || own.abs() > 1e15) {
            Some(row) => Err(Error::input(format!("{} has no finite number in the column `{name}`", self.row(row)))
                .hint("write it as a decimal number, or remove the row")),
            None => Ok(column),
        }
    }
}

impl Listing {
    pub(crate) fn read(
        files: &dyn SiteFiles,
        (file, bonds): (&str, Option<&str>),
        hop_distance: Option<f64>,
        density: Option<f64>,
    ) -> Result<Self> {
        if bonds.is_some() == hop_distance.is_some() {
            let message =
                if bonds.is_some() { "give `bonds` or `hop_distance`, not both" } else { "the sites have no bonds" };
            return Err(Error::at("bonds", message).hint(
                "`bonds` names a file with the columns from and to, and `hop_distance` joins all sites within it",
            ));
        }
        let (sites, of_sites) = files.columns(file, [AXES[0], AXES[1]]).map_err(|error| error.or_at("file"))?;
        let (bonds, of_bonds) =
            bonds.map(|own| files.columns(own, ENDS)).transpose().map_err(|error| error.or_at("bonds"))?.unzip();
        if !(1..=MAX_SITES).contains(&sites.rows()) {
            let message = format!("it has {} rows of numbers, and needs from 1 to {MAX_SITES:e}", sites.rows());
            return Err(Error::at("file", message).hint("write a header such as x,y and then a site on each line"));
        }
        let given = AXES.iter().rposition(|axis| sites.column(axis).is_some()).unwrap_or(0);
        let mut dimension = 1;
        for (axis, name) in AXES[..=given].iter().enumerate() {
            let column = sites
                .needed(name, "name the coordinates x, y and z in a header")
                .map_err(|error| error.or_at("file"))?;
            // A flat structure is often saved with z = 0.
            dimension = if column.iter().any(|own| *own != column[0]) { axis + 1 } else { dimension };
        }
        Ok(Self { dimension, sites, bonds, hop_distance, density, digests: [Some(of_sites), of_bonds] })
    }

    /// Returns the names that a formula has for the columns of a site, and those that it has in a hop. Of two equal
    /// names the first counts.
    pub fn variables(&self) -> [Vec<String>; 2] {
        let names = |columns: &Columns| columns.variables().map(|(name, _)| name.clone()).collect::<Vec<_>>();
        let (of_sites, of_bonds) = (names(&self.sites), self.bonds.as_deref().map(names).unwrap_or_default());
        let far = of_sites.iter().map(|name| format!("{name}2")).collect();
        [of_sites.clone(), [of_bonds, of_sites, far].concat()]
    }

    fn positions(&self) -> Vec<Vector> {
        let axes = [0, 1, 2].map(|axis| self.sites.column(AXES[axis]).filter(|_| axis < self.dimension));
        (0..self.sites.rows()).map(|row| axes.map(|axis| axis.map_or(0.0, |own| own[row])).into()).collect()
    }

    fn by_distance(&self, positions: &[Vector], distance: f64) -> Result<Vec<[u32; 3]>> {
        let mut pairs = Vec::new();
        let search =
            neighbours::each_pair(positions, self.dimension, distance * (1.0 + LENGTH_TOLERANCE), |from, to| {
                pairs.push([from, to, 0]);
                if pairs.len() > MAX_BONDS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
        if search.is_break() {
            return Err(Error::input(format!("that makes more than the limit of {MAX_BONDS:e} bonds")).hint("lower it"));
        }
        if pairs.is_empty() && positions.len() > 1 {
            return Err(
                Error::input(format!("no two sites lie within {distance}")).hint("give it in the unit of the file")
            );
        }
        pairs.sort_unstable();
        Ok(pairs)
    }

    /// Returns the two ends and the row of each bond. One that is listed in both directions counts once, and its
    /// second row goes into `reverses`.
    fn listed(&self, bonds: &Columns, reverses: &mut FxHashMap<u32, u32>) -> Result<Vec<[u32; 3]>> {
        let [from, to] = ENDS.map(|name| bonds.needed(name, "name the two ends from and to in a header"));
        let (from, to, sites) = (from?, to?, self.sites.rows());
        let (mut pairs, mut seen) = (Vec::new(), FxHashMap::default());
        for row in 0..bonds.rows() {
            let refused = |what: String, hint: &str| Err(Error::input(format!("{} {what}", bonds.row(row))).hint(hint));
            if let Some(end) =
                [from[row], to[row]].into_iter().find(|end| end.fract() != 0.0 || !(0.0..sites as f64).contains(end))
            {
                let what = format!("is a bond to the site {end}, but the sites have the rows 0 to {}", sites - 1);
                return refused(what, "`from` and `to` count the rows of the sites from 0, without the header");
            }
            let (a, b) = (from[row] as u32, to[row] as u32);
            if a == b {
                return refused(format!("joins the site {a} to itself"), "remove it; that is the model's on-site term");
            }
            match (seen.insert((a, b), row), seen.get(&(b, a))) {
                (None, None) => pairs.push([a, b, row as u32]),
                (None, Some(&earlier)) => _ = reverses.insert(earlier as u32, row as u32),
                (Some(earlier), _) => {
                    let what = format!("repeats the bond between the sites {a} and {b} of {}", bonds.row(earlier));
                    return refused(what, "list each bond once");
                }
            }
        }
        Ok(pairs)
    }

    /// Lists the signs that the bonds are not those that were meant.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let Some(bonds) = &self.bonds else { return Vec::new() };
        let is_misleading = |(name, own): &(&String, &Vec<f64>)| {
            NUMBERINGS.contains(&name.to_lowercase().as_str())
                && own.iter().enumerate().any(|(row, &cell)| cell != row as f64 && !cell.is_nan())
        };
        let numbered = self.sites.variables().filter(is_misleading).map(|(name, _)| {
            format!("`from` and `to` count the rows of the sites from 0, and do not mean their column `{name}`, which differs from that; if that is intended, rename the column")
        });
        numbered.chain((bonds.rows() == 0).then(|| "the file of bonds lists none".into())).collect()
    }

    fn refuse_repeated(&self, positions: &[Vector], usual_bond: f64) -> Result<()> {
        let (near, mut repeated) = ((usual_bond * SAME_PLACE[usize::from(self.dimension > 1)]).max(1e-150), None);
        _ = neighbours::each_pair(positions, self.dimension, near, |a, b| {
            repeated = Some([a, b].map(|row| self.sites.row(row as usize)));
            ControlFlow::Break(())
        });
        let Some([first, second]) = repeated else { return Ok(()) };
        Err(Error::at("geometry.file", format!("{second} repeats the site of {first}"))
            .hint("list each site once; a `blocks` model gives a site several orbitals"))
    }
}

impl Graph {
    pub fn of_listing(listing: &Arc<Listing>, cut: Option<&Cut>) -> Result<Self> {
        let (all, dimension) = (listing.positions(), listing.dimension);
        let mut reverses = FxHashMap::default();
        let pairs = match (&listing.bonds, listing.hop_distance.unwrap_or_default()) {
            (Some(bonds), _) => listing.listed(bonds, &mut reverses).map_err(|error| error.or_at("geometry.bonds"))?,
            (None, distance) => {
                listing.by_distance(&all, distance).map_err(|error| error.or_at("geometry.hop_distance"))?
            }
        };
        // A sample of the bonds tells their usual length.
        let some = pairs.iter().step_by(pairs.len() / 10_000 + 1);
        let mut lengths: Vec<f64> = some.map(|&[a, b, _]| all[a as usize].distance(all[b as usize])).collect();
        lengths.sort_unstable_by(f64::total_cmp);
        listing.refuse_repeated(&all, lengths.get(lengths.len() / 2).copied().unwrap_or_default())?;
        let mut counts = vec![0; all.len()];
        pairs.iter().flat_map(|&[from, to, _]| [from, to]).for_each(|end| counts[end as usize] += 1);

        let rows: Vec<u32> =
            (0..all.len() as u32).filter(|&row| cut.is_none_or(|cut| cut.contains(all[row as usize]))).collect();
        cut.map_or(Ok(()), |cut| cut.refuse_empty(rows.len()))?;
        let mut numbers = vec![None; all.len()];
        rows.iter().zip(0..).for_each(|(&row, site)| numbers[row as usize] = Some(site));
        let bond = |&[from, to, source]: &[u32; 3]| {
            let step = all[to as usize] - all[from as usize];
            Some(Bond { from: numbers[from as usize]?, to: numbers[to as usize]?, source, step })
        };
        let coordination = rows.iter().map(|&row| counts[row as usize]).collect();
        Ok(Self {
            dimension,
            positions: rows.iter().map(|&row| all[row as usize]).collect(),
            bonds: pairs.iter().filter_map(bond).collect(),
            periods: None,
            // Without one, only a conductivity is refused.
            density: listing.density.or_else(|| density::estimate(&all, dimension)).unwrap_or(0.0),
            scheme: unit_scheme(dimension)?,
            origin: Origin::File(OfFile { listing: listing.clone(), rows, coordination, reverses }),
        })
    }
}
