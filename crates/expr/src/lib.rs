//! This crate parses and evaluates the formulas that users write: kernels, matrix entries and any number in a pipeline.
//!
//! The grammar is written here because it must bind as physicists expect (−E² and 1/2), bound its own
//! nesting, and evaluate both real kernels and complex matrix entries.

pub mod decimal;
pub mod draw;
mod functions;
pub mod keys;
pub mod limit;
pub mod parameters;
mod parse;
pub mod range;
pub mod site;

pub use draw::{Draw, Luck};
use faer::c64;
use functions::FUNCTIONS;
pub use functions::{fermi, gauss};
pub use keys::{Amplitude, Form, Traits};
pub use limit::{Continued, Scratch};
pub use parameters::Parameters;
use qcpipe_base::{Error, Result};
use serde::{Deserialize, Serialize};
pub use site::{Ends, Property, Question};

/// An `Op` is one instruction of a stack machine, which lets evaluation do without recursion.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Op {
    Number(f64),
    ImaginaryUnit,
    Variable(usize),
    Site(Question),
    Call(usize),
}

#[derive(Debug, Clone, PartialEq, Deserialize, schemars::JsonSchema)]
#[schemars(with = "f64")]
pub struct Expr {
    program: Vec<Op>,
}

impl Expr {
    /// Parses a real formula in the given variables.
    pub fn real(text: &str, variables: &[&str]) -> Result<Self> {
        parse::parse(text, variables, false, Ends::None).map(|program| Self { program })
    }

    /// Parses a formula that may also use `i`, and ask about the sites that `ends` allows.
    pub fn complex(text: &str, variables: &[&str], ends: Ends) -> Result<Self> {
        parse::parse(text, variables, true, ends).map(|program| Self { program })
    }

    pub fn number(value: f64) -> Self {
        Self { program: vec![Op::Number(value)] }
    }

    /// Returns the JSON from which the formula can be deserialised, which is not what `Serialize` writes.
    pub fn to_json(&self) -> serde_json::Value {
        serde_json::json!({ "program": self.program })
    }

    pub fn uses(&self, variable: usize) -> bool {
        self.program.contains(&Op::Variable(variable))
    }

    /// Returns the formula with the variables from `first` on replaced by the parameters' values.
    pub fn given(&self, first: usize, parameters: &parameters::Parameters) -> Self {
        let values: Vec<f64> = parameters.values().copied().collect();
        let fixed = |&op: &Op| match op {
            Op::Variable(index) if index >= first => Op::Number(values[index - first]),
            other => other,
        };
        Self { program: self.program.iter().map(fixed).collect() }
    }

    fn part_ending_at(&self, end: usize) -> Self {
        let (mut start, mut missing) = (end + 1, 1);
        while missing > 0 {
            start -= 1;
            missing = missing - 1 + if let Op::Call(index) = self.program[start] { FUNCTIONS[index].arity } else { 0 };
        }
        Self { program: self.program[start..=end].to_vec() }
    }

    /// Parses and evaluates a formula without variables. A result that is not finite is an error.
    pub fn constant(text: &str) -> Result<f64> {
        let value = Self::real(text, &[])?.evaluate(&[], &mut Vec::new());
        if value.is_finite() { Ok(value) } else { Err(Error::input(format!("`{text}` is not a finite number"))) }
    }

    /// Evaluates a real formula. `stack` is scratch space that a loop can reuse.
    pub fn evaluate(&self, variables: &[f64], stack: &mut Vec<f64>) -> f64 {
        self.evaluate_at(variables, |_| f64::NAN, stack)
    }

    /// Evaluates a real formula at a site, whose properties `answer` supplies.
    pub fn evaluate_at(&self, variables: &[f64], answer: impl Fn(Question) -> f64, stack: &mut Vec<f64>) -> f64 {
        stack.clear();
        for op in &self.program {
            let value = match *op {
                Op::Number(value) => value,
                Op::ImaginaryUnit => f64::NAN,
                Op::Variable(index) => variables[index],
                Op::Site(question) => answer(question),
                Op::Call(index) => {
                    let first = stack.len() - FUNCTIONS[index].arity;
                    let value = (FUNCTIONS[index].real)(&stack[first..]);
                    stack.truncate(first);
                    value
                }
            };
            stack.push(value);
        }
        stack[0]
    }

    pub fn evaluate_complex(&self, variables: &[f64], answer: impl Fn(Question) -> f64) -> c64 {
        let mut stack: Vec<c64> = Vec::new();
        for op in &self.program {
            let value = match *op {
                Op::Number(value) => value.into(),
                Op::ImaginaryUnit => c64::I,
                Op::Variable(index) => variables[index].into(),
                Op::Site(question) => answer(question).into(),
                Op::Call(index) => {
                    let arguments = stack.split_off(stack.len() - FUNCTIONS[index].arity);
                    FUNCTIONS[index].on_complex(&arguments)
                }
            };
            stack.push(value);
        }
        stack[0]
    }
}

/// Writes the postfix form, which is the same however the formula was spaced or its numbers spelled.
impl Serialize for Expr {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let words = self.program.iter().map(|op| match *op {
            Op::Number(value) => (value + 0.0).to_string(),
            Op::ImaginaryUnit => "i".into(),
            Op::Variable(index) => format!("x{}", index + 1),
            Op::Site(question) => question.to_string(),
            Op::Call(index) => FUNCTIONS[index].name.into(),
        });
        serializer.serialize_str(&words.collect::<Vec<_>>().join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str, energy: f64) -> f64 {
        Expr::real(text, &["E"]).unwrap().evaluate(&[energy], &mut Vec::new())
    }

    #[test]
    fn operators_bind_as_on_paper() {
        let cases = [
            ("-E^2", -9.0),
            ("1/2", 0.5),
            ("2^3^2", 512.0),
            ("2^-1", 0.5),
            ("-2**2", -4.0),
            ("8/2/2", 2.0),
            ("1 - 2 - 3", -4.0),
            ("2*-E", -6.0),
            ("\u{2212}E² + 1e1", 1.0),
            ("MAX(E, .5e1)", 5.0),
            ("fermi(E, 3, 0.1)", 0.5),
            ("fermi(E, 4, 0)", 1.0),
            ("sinc(E - 3)", 1.0),
            ("sinc(E)", 3f64.sin() / 3.0),
        ];
        for (text, value) in cases {
            assert_eq!(at(text, 3.0), value, "{text}");
        }
    }

    #[test]
    fn complex_entries() {
        let value = |text| Expr::complex(text, &["t"], Ends::None).unwrap().separated(&[2.0]).0;
        assert_eq!(value("1 - 0.5i*t"), c64::new(1.0, -1.0));
        assert!((value("exp(i*pi/t)") - c64::I).norm() < 1e-15);
    }

    #[test]
    fn bad_formulas_name_their_cause() {
        let deep = format!("{}E{}", "(".repeat(500), ")".repeat(500));
        let cases = [
            ("exq(E)", "exp"),
            ("2E", "*"),
            ("e^2", "exp(1)"),
            ("gauss(E)", "3"),
            ("(E", ")"),
            ("1e999", "finite"),
            (&deep, "nest"),
        ];
        for (text, word) in cases {
            let error = Expr::real(text, &["E"]).unwrap_err();
            assert!(format!("{error:?}").contains(word), "{text}: {error:?}");
        }
    }

    #[test]
    fn random_text_never_panics() {
        let pieces = ["E", "(", ")", "-", "^", "*", "1", ".", "e", ",", "exp", "²", " ", "π", "i"];
        let mut rng = fastrand::Rng::with_seed(1);
        let mut accepted = 0;
        for _ in 0..20_000 {
            let text: String = (0..rng.usize(0..8)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            if let Ok(expr) = Expr::real(&text, &["E"]) {
                expr.evaluate(&[0.3], &mut Vec::new());
                accepted += 1;
            }
        }
        assert!(accepted > 100);
    }
}
