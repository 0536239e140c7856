//! This module lets a pipeline key declare its range, unit and default, beside its type and its description.
//!
//! ```text
//! /// A Gaussian's standard deviation.
//! #[schemars(transform = width().or(0.1))]
//! pub width: f64,
//! ```
//!
//! All of it goes into the JSON Schema of the struct. The reader follows that schema, and editors are given it.

use crate::Expr;
use crate::site::Ends;
use qcpipe_base::Unit;
use schemars::transform::Transform;
use schemars::{JsonSchema, Schema};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

/// No number in a pipeline may exceed this in magnitude.
pub const LARGEST: f64 = 1e9;
/// The schema stores a key's `Traits` under this keyword.
pub const TRAITS: &str = "x-qcpipe";

/// Says how a key's value may be written, where its Rust type does not tell.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Form {
    /// The value is a list of numbers, a range, or one number.
    Several,
    /// The value is written like `Several`, and a decimal may stand for a simple fraction.
    Fillings,
    /// The value is a list of components, or a number if there is one.
    Vector,
    /// The value is a list of names, or one name.
    Names,
    /// The value is a real formula in these variables, followed by the section's `parameters`.
    Formula(Vec<String>),
    /// The value is written like `Formula`, or is the name of a kernel table.
    FormulaOrTable(Vec<String>),
    Table,
    /// The value is rows of complex formulas, or one entry, in the section's `parameters` and then these variables.
    /// `Ends` says which ends of a hop the formulas may ask about.
    Matrix(Vec<String>, Ends),
    /// The value is one complex formula, like an entry of `Matrix`.
    Amplitude(Vec<String>, Ends),
    /// The value is written like `Amplitude`, or is a list of such formulas, or a range of numbers.
    Amplitudes(Vec<String>, Ends),
    ModelKey,
    /// The value is text for another program. It needs no quotes where TOML takes it for a number or a time.
    Word,
    /// The value is a TOML table that is read on its own, once the sweep has been applied to it.
    Apart,
}

/// What `Form::Amplitude` is read into. A number stays one, for people to read it in a report.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(with = "f64")]
pub enum Amplitude {
    Number(f64),
    Formula(Expr),
}

impl Amplitude {
    pub fn formula(&self) -> Expr {
        match self {
            Self::Number(value) => Expr::number(*value),
            Self::Formula(formula) => formula.clone(),
        }
    }
}

/// Holds the properties of a key for which JSON Schema has no keyword.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Traits {
    pub form: Option<Form>,
    pub unit: Option<Unit>,
    pub symbol: Option<String>,
    /// Lists the keys that say the same thing another way. None of them can be given together with this key.
    pub excludes: Vec<String>,
}

#[derive(Default)]
pub struct Key {
    keywords: Map<String, Value>,
    /// These limits hold for each number in the value, however deeply it is nested in lists.
    limits: Vec<(&'static str, f64)>,
    traits: Traits,
    is_chosen: bool,
}

impl Key {
    /// Sets the default, in the form that a user would write.
    pub fn or(mut self, default: impl Serialize) -> Self {
        self.keywords.insert("default".into(), json!(default));
        self
    }

    /// Sets the key's name on the axis of a sweep.
    pub fn titled(mut self, title: &str) -> Self {
        self.keywords.insert("title".into(), title.into());
        self
    }

    /// Sets the key's symbol in a legend.
    pub fn symbol(mut self, symbol: &str) -> Self {
        self.traits.symbol = Some(symbol.into());
        self
    }

    pub fn unit(mut self, unit: Unit) -> Self {
        self.traits.unit = Some(unit);
        self
    }

    pub fn written(mut self, form: Form) -> Self {
        self.traits.form = Some(form);
        self
    }

    pub fn several(self) -> Self {
        self.written(Form::Several)
    }

    /// Marks a key that is chosen to meet the tolerance if left out. `#[serde(default)]` must read it as zero at first.
    pub fn or_chosen(mut self) -> Self {
        self.is_chosen = true;
        self
    }

    pub fn excludes(mut self, key: &str) -> Self {
        self.traits.excludes.push(key.into());
        self
    }
}

impl Transform for Key {
    fn transform(&mut self, schema: &mut Schema) {
        schema.ensure_object().extend(self.keywords.clone());
        if self.is_chosen {
            schema.remove("default");
        }
        schema.insert(TRAITS.into(), json!(self.traits));
        let items = std::iter::successors(Some(String::new()), |pointer| Some(format!("{pointer}/items")));
        let innermost = items.take_while(|pointer| schema.pointer(pointer).is_some()).last().unwrap_or_default();
        if let Some(Value::Object(number)) = schema.pointer_mut(&innermost) {
            number.extend(self.limits.iter().map(|&(keyword, limit)| (keyword.into(), limit.into())));
        }
    }
}

pub fn key() -> Key {
    Key::default()
}

pub fn between(low: impl Into<f64>, high: impl Into<f64>) -> Key {
    Key { limits: vec![("minimum", low.into()), ("maximum", high.into())], ..key() }
}

pub fn fraction() -> Key {
    Key { limits: vec![("exclusiveMinimum", 0.0), ("exclusiveMaximum", 1.0)], ..key() }
}

pub fn energy() -> Key {
    key().unit(Unit::Energy)
}

pub fn width() -> Key {
    between(1e-9, LARGEST).unit(Unit::Energy)
}

/// Declares a key for k_B·T, which defaults to room temperature.
pub fn temperature() -> Key {
    between(0, LARGEST).unit(Unit::Energy).or(0.025)
}

pub fn fermi_level() -> Key {
    energy().titled("Fermi level")
}

pub fn fillings() -> Key {
    fraction().written(Form::Fillings).or(0.5)
}

pub fn length() -> Key {
    between(1e-3, 1e5).unit(Unit::Length)
}

pub fn momentum() -> Key {
    between(1e-3, 1e5).unit(Unit::Momentum)
}

/// Declares a key whose numbers are entries of lattice vectors.
pub fn lattice() -> Key {
    between(-10_000, 10_000)
}

/// Declares a key for the threshold ε of a pseudo-Brillouin zone.
pub fn epsilon() -> Key {
    between(1e-6, 0.999).or(0.04).titled("Threshold ε").symbol("ε")
}

/// Declares a key for the threshold τ of the channels' overlap.
pub fn tau() -> Key {
    between(1e-16, 0.5).or(1e-10)
}
