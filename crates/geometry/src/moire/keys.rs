//! Reads the keys of twisted bilayer graphene, and of the user's own sheets.

use super::{ListedHop, Sheet};
use faer::c64;
use qcpipe_base::{Error, Result, Unit};
use qcpipe_expr::keys::{LARGEST, between, energy, key, lattice};
use qcpipe_expr::{Amplitude, Ends, Expr, Form, Parameters, parameters};
use schemars::JsonSchema;
use serde::Deserialize;

/// These are graphene's lattice constant and the distance between two of its sheets, in Å.
pub const LATTICE_CONSTANT: f64 = 2.46;
pub const SEPARATION: f64 = 3.35;
const MAX_SHEETS: usize = 16;
const MAX_SITES: usize = 32;
const MAX_HOPS: usize = 10_000;

/// Two sheets of graphene, 3.35 Å apart. Lengths are in Å, and results per atom and spin.
#[derive(Deserialize, JsonSchema)]
pub struct TwistedGraphene {
    /// How far the upper sheet is turned, anticlockwise about an atom.
    #[schemars(transform = between(-360, 360).unit(Unit::Angle).or(30).titled("Twist").symbol("θ"))]
    pub twist: f64,
}

/// Your own periodic sheets, on at most two lattices. Lengths are in Å, and results per site.
#[derive(Deserialize, JsonSchema)]
pub struct Moire {
    /// Named numbers that the sheets' formulas may use, and a sweep may vary.
    #[serde(default)]
    pub parameters: Parameters,
    /// A table for each sheet. Results count them from 0.
    #[schemars(length(min = 1, max = MAX_SHEETS))]
    sheets: Vec<SheetKeys>,
}

fn formula() -> Form {
    Form::Amplitude(Vec::new(), Ends::None)
}

#[derive(Deserialize, JsonSchema)]
struct SheetKeys {
    /// Its two lattice vectors before the twist, a row each, like [[2.46, 0], [1.23, "1.23*sqrt(3)"]].
    #[schemars(transform = key().unit(Unit::Angstrom).written(Form::Matrix(Vec::new(), Ends::None)))]
    lattice: Vec<Vec<Expr>>,
    /// The Cartesian [x, y] of each site of a cell, before the twist.
    #[schemars(transform = key().unit(Unit::Angstrom).written(Form::Matrix(Vec::new(), Ends::None)).or(vec![vec![0, 0]]))]
    sites: Vec<Vec<Expr>>,
    /// Where it lies along z.
    #[schemars(transform = between(-1e4, 1e4).unit(Unit::Angstrom).written(formula()).or(0))]
    height: Amplitude,
    /// How far it is turned, anticlockwise about the origin. To sweep it, write a parameter's name here.
    #[schemars(transform = between(-360, 360).unit(Unit::Angle).written(formula()).or(0))]
    twist: Amplitude,
    /// One energy for all sites, or one for each.
    #[schemars(transform = energy().written(Form::Amplitudes(Vec::new(), Ends::None)).or(0))]
    onsite: Vec<Amplitude>,
    /// All the hops within the sheet, in place of the model's formula. The reverse of each is added for you.
    #[schemars(length(max = MAX_HOPS))]
    hops: Option<Vec<HopKeys>>,
}

#[derive(Deserialize, JsonSchema)]
struct HopKeys {
    /// The site where it starts, counted from 0.
    #[schemars(transform = between(0, MAX_SITES as u32 - 1).or(0))]
    from: usize,
    /// The site where it ends.
    #[schemars(transform = between(0, MAX_SITES as u32 - 1).or(0))]
    to: usize,
    /// The cell where it ends, in steps of the lattice vectors.
    #[schemars(transform = lattice().or(vec![0, 0]))]
    cell: [i32; 2],
    /// ⟨from|H|to⟩: a number, or a formula in the parameters and i.
    #[schemars(transform = energy().written(formula()))]
    value: Amplitude,
}

impl TwistedGraphene {
    pub fn sheets(&self) -> Vec<Sheet> {
        let (a, rise) = (LATTICE_CONSTANT, LATTICE_CONSTANT * 3f64.sqrt() / 2.0);
        let sheet = |(height, twist)| Sheet {
            lattice: [[a, 0.0], [a / 2.0, rise]],
            sites: vec![[0.0, 0.0], [a / 2.0, rise / 3.0]],
            height,
            twist,
            onsite: vec![0.0; 2],
            hops: None,
        };
        [(0.0, 0.0), (SEPARATION, self.twist)].map(sheet).into()
    }
}

impl Moire {
    pub fn sheets(&self) -> Result<Vec<Sheet>> {
        let formulas: Vec<Expr> = self.sheets.iter().flat_map(SheetKeys::formulas).collect();
        parameters::check(
            &self.parameters,
            &["i"],
            "sheet",
            |place| formulas.iter().any(|own| own.uses(place)),
            &|_| false,
        )?;
        let values = Values(self.parameters.values().copied().collect());
        let sheet = |(number, keys): (usize, &SheetKeys)| {
            keys.sheet(&values).map_err(|error| error.inside(&format!("sheets.{number}")))
        };
        (1..).zip(&self.sheets).map(sheet).collect()
    }
}

/// This holds the values of the parameters, at which the sheets' formulas are evaluated.
struct Values(Vec<f64>);

impl Values {
    fn complex(&self, key: &str, formula: &Expr) -> Result<c64> {
        let value = formula.evaluate_complex(&self.0, |_| f64::NAN) + c64::ZERO;
        if value.norm() <= LARGEST {
            return Ok(value);
        }
        Err(Error::at(key, format!("a value is not a finite number below {LARGEST:e}")))
    }

    fn real(&self, key: &str, formula: &Expr) -> Result<f64> {
        let value = self.complex(key, formula)?;
        if value.im == 0.0 { Ok(value.re) } else { Err(Error::at(key, format!("it must be real, but is {value}"))) }
    }

    fn points(&self, key: &str, rows: &[Vec<Expr>]) -> Result<Vec<[f64; 2]>> {
        let point = |row: &Vec<Expr>| match &row[..] {
            [x, y] => Ok([self.real(key, x)?, self.real(key, y)?]),
            _ => Err(Error::at(key, format!("each row needs an x and a y, but one has {} entries", row.len()))
                .hint("a sheet is flat, and its `height` says where it lies")),
        };
        rows.iter().map(point).collect()
    }
}

impl SheetKeys {
    fn formulas(&self) -> Vec<Expr> {
        let hops = self.hops.iter().flatten().map(|hop| &hop.value);
        let single = [&self.height, &self.twist].into_iter().chain(&self.onsite).chain(hops).map(Amplitude::formula);
        self.lattice.iter().chain(&self.sites).flatten().cloned().chain(single).collect()
    }

    fn sheet(&self, values: &Values) -> Result<Sheet> {
        let lattice = values.points("lattice", &self.lattice)?.try_into();
        let lattice = lattice.map_err(|_| Error::at("lattice", "it needs two rows, one for each lattice vector"))?;
        let sites = values.points("sites", &self.sites)?;
        if sites.len() > MAX_SITES {
            return Err(Error::at("sites", format!("there are more than the limit of {MAX_SITES}")));
        }
        if ![1, sites.len()].contains(&self.onsite.len()) {
            let message = format!("it has {} values, and the sheet has {} site(s)", self.onsite.len(), sites.len());
            return Err(Error::at("onsite", message).hint("give one number, or one for each site"));
        }
        let onsite = self.onsite.iter().cycle().take(sites.len()).map(|own| values.real("onsite", &own.formula()));
        let sheet = Sheet {
            lattice,
            height: values.real("height", &self.height.formula())?,
            twist: values.real("twist", &self.twist.formula())?,
            onsite: onsite.collect::<Result<_>>()?,
            hops: self.hops.as_ref().map(|hops| listed(hops, sites.len(), values)).transpose()?,
            sites,
        };
        refuse_out_of_scale(&sheet).map(|()| sheet)
    }
}

fn refuse_out_of_scale(sheet: &Sheet) -> Result<()> {
    let lattice = sheet.unturned();
    if lattice.area() <= 1e-4 * lattice.axes[0].length() * lattice.axes[1].length() {
        return Err(Error::at("lattice", "its two vectors lie on one line, and so span no plane"));
    }
    let [short, long] = lattice.reduced().axes.map(|axis| axis.length());
    if short < 1e-2 || long > 1e3 || long > 100.0 * short {
        let message = format!("it is out of scale: its shortest vectors are {short:e} and {long:e}");
        let hint = "give lengths in Å, or in any unit in which they are of order one";
        return Err(Error::at("lattice", message).hint(hint));
    }
    if sheet.sites.iter().any(|[x, y]| x.hypot(*y) > 1e3 * long) {
        return Err(Error::at("sites", "one lies more than a thousand cells from the origin"));
    }
    Ok(())
}

fn listed(keys: &[HopKeys], sites: usize, values: &Values) -> Result<Vec<ListedHop>> {
    let mut hops: Vec<ListedHop> = Vec::new();
    for (number, &HopKeys { from, to, cell, ref value }) in (1..).zip(keys) {
        let key = format!("hops.{number}");
        if from.max(to) >= sites {
            let message = format!("there is no site {}; the sheet has {sites}, counted from 0", from.max(to));
            return Err(Error::at(key, message));
        }
        if (from, cell) == (to, [0, 0]) {
            return Err(Error::at(key, "it ends where it starts").hint("give it a `cell` or a `to`, or use `onsite`"));
        }
        let both_ways = [(from, to, cell), (to, from, cell.map(|step| -step))];
        if let Some(earlier) = hops.iter().position(|hop| both_ways.contains(&(hop.from, hop.to, hop.cell))) {
            return Err(Error::at(key, format!("it is hop {} again, or the reverse of that", earlier + 1))
                .hint("the reverse of a hop has the conjugate value, and is added for you: give each pair once"));
        }
        hops.push(ListedHop { from, to, cell, value: values.complex(&key, &value.formula())? });
    }
    Ok(hops)
}
