//! This module defines what a formula may ask about a site, and splits formulas into constants and functions of that.

use super::functions::FUNCTIONS;
use super::{Draw, Expr, Op};
use faer::c64;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::fmt;

/// At most this many wave vectors may modulate a crystal.
pub const MAX_PHASES: usize = 4;
pub(super) const MAX_STEP_AXES: usize = 8;
pub const INTERNAL_NAMES: [&str; 3] = ["x_internal", "y_internal", "z_internal"];

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Property {
    Coordination,
    Layer,
    Internal(u8),
    Phase(u8),
    /// Asks whether there is a site at the lattice vector given by the first `axes` entries of `step`.
    Has {
        #[serde(serialize_with = "write_step", deserialize_with = "read_step")]
        step: [i8; MAX_STEP_AXES],
        axes: u8,
    },
    Draw(Draw),
    /// This is ±1 on the two halves of a bipartite structure.
    Sublattice,
}

/// Writes six entries unless the step needs more, since that form is in the cache keys of stored moments.
fn write_step<S: Serializer>(step: &[i8; MAX_STEP_AXES], serializer: S) -> Result<S::Ok, S::Error> {
    qcpipe_base::dense::trimmed(step, 6).serialize(serializer)
}

fn read_step<'de, D: Deserializer<'de>>(deserializer: D) -> Result<[i8; MAX_STEP_AXES], D::Error> {
    Ok(qcpipe_base::dense::padded(&Vec::deserialize(deserializer)?))
}

/// Asks for a property of the site at which a hop starts, or with `far` of the site at which it ends.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Question {
    pub property: Property,
    pub far: bool,
}

/// Says which sites a formula may ask about: none, one, or both ends of a hop.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Ends {
    None,
    One,
    Both,
}

impl Question {
    /// Lists the questions that are written as a plain name, which are all but `has(…)` and the draws.
    pub(super) fn named() -> impl Iterator<Item = Self> {
        let internal = (0..INTERNAL_NAMES.len() as u8).map(Property::Internal);
        let all = [Property::Coordination, Property::Layer, Property::Sublattice].into_iter().chain(internal);
        let all = all.chain((0..MAX_PHASES as u8).map(Property::Phase));
        all.flat_map(|property| [false, true].map(|far| Self { property, far }))
    }
}

/// Writes the question as a user types it in a formula.
impl fmt::Display for Question {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = if self.far { "2" } else { "" };
        match self.property {
            Property::Coordination => write!(f, "coordination{end}"),
            Property::Sublattice => write!(f, "sublattice{end}"),
            Property::Layer => write!(f, "layer{end}"),
            Property::Internal(axis) => write!(f, "{}{end}", INTERNAL_NAMES[usize::from(axis)]),
            Property::Phase(number) => write!(f, "phase{}{end}", number + 1),
            Property::Draw(draw) => draw.write(f, end),
            Property::Has { step, axes } => {
                let entries: Vec<String> = step[..axes.into()].iter().map(i8::to_string).collect();
                write!(f, "has{end}({})", entries.join(","))
            }
        }
    }
}

/// A part is a factor times a formula of the site alone. An empty program stands for 1.
#[derive(Clone)]
struct Part {
    factor: c64,
    program: Vec<Op>,
}

fn call(name: &str) -> Op {
    Op::Call(FUNCTIONS.iter().position(|function| function.name == name).expect("it is an operator"))
}

fn constant(factor: c64) -> Vec<Part> {
    vec![Part { factor, program: Vec::new() }]
}

fn as_constant(sum: &[Part]) -> Option<c64> {
    sum.iter().all(|part| part.program.is_empty()).then(|| sum.iter().map(|part| part.factor).sum())
}

fn times(sum: &[Part], factor: c64) -> Vec<Part> {
    sum.iter().map(|part| Part { factor: part.factor * factor, ..part.clone() }).collect()
}

fn program_of(sum: &[Part]) -> Vec<Op> {
    let mut program = Vec::new();
    for (place, Part { factor, program: own }) in sum.iter().enumerate() {
        program.extend(own);
        if own.is_empty() || *factor != c64::ONE {
            program.push(Op::Number(factor.re));
            if factor.im != 0.0 {
                program.extend([Op::Number(factor.im), Op::ImaginaryUnit, call("*"), call("+")]);
            }
            program.extend((!own.is_empty()).then(|| call("*")));
        }
        program.extend((place > 0).then(|| call("+")));
    }
    program
}

/// Splits a sum into a constant factor and a program. The factor is 1 unless the sum has a single part.
fn factored(sum: &[Part]) -> (c64, Vec<Op>) {
    match sum {
        [only] if only.program.is_empty() => (only.factor, vec![Op::Number(1.0)]),
        [only] => (only.factor, only.program.clone()),
        _ => (c64::ONE, program_of(sum)),
    }
}

fn applied(index: usize, arguments: &[Vec<Part>]) -> Vec<Part> {
    let constants: Vec<Option<c64>> = arguments.iter().map(|sum| as_constant(sum)).collect();
    if let Some(values) = constants.iter().copied().collect::<Option<Vec<_>>>() {
        return constant(FUNCTIONS[index].on_complex(&values));
    }
    let whole = |factor, programs: Vec<Vec<Op>>| {
        vec![Part { factor, program: programs.into_iter().flatten().chain([Op::Call(index)]).collect() }]
    };
    match (FUNCTIONS[index].name, &constants[..]) {
        ("+", _) => arguments.concat(),
        ("-", _) => [arguments[0].clone(), times(&arguments[1], -c64::ONE)].concat(),
        ("~", _) => times(&arguments[0], -c64::ONE),
        ("*", [Some(factor), _]) => times(&arguments[1], *factor),
        ("*", [_, Some(factor)]) => times(&arguments[0], *factor),
        ("/", [_, Some(divisor)]) => times(&arguments[0], divisor.inv()),
        (name @ ("*" | "/"), _) => {
            let [(a, left), (b, right)] = [0, 1].map(|side| factored(&arguments[side]));
            whole(if name == "*" { a * b } else { a / b }, vec![left, right])
        }
        _ => whole(c64::ONE, arguments.iter().map(|sum| program_of(sum)).collect()),
    }
}

impl Expr {
    /// Builds a formula that is 1 where a property has this integer value, and 0 where it has another.
    pub fn indicator(property: Property, value: i32) -> Self {
        let difference = [Op::Site(Question { property, far: false }), Op::Number(value.into()), call("-")];
        let program = [Op::Number(1.0)].into_iter().chain(difference).chain(["sign", "abs", "-"].map(call));
        Self { program: program.collect() }
    }

    /// Builds a formula that is a property of the site itself.
    pub fn asking(property: Property) -> Self {
        Self { program: vec![Op::Site(Question { property, far: false })] }
    }

    pub fn is_random(&self) -> bool {
        self.questions().any(|question| matches!(question.property, Property::Draw(_)))
    }

    pub fn questions(&self) -> impl Iterator<Item = Question> {
        self.program.iter().filter_map(|op| if let Op::Site(question) = op { Some(*question) } else { None })
    }

    pub fn is_complex(&self) -> bool {
        self.program.contains(&Op::ImaginaryUnit)
    }

    /// Returns the formula with the two ends of its hop swapped.
    pub fn reversed(&self) -> Self {
        let swapped = |&op: &Op| match op {
            Op::Site(Question { property: Property::Draw(Draw { is_of_bond: true, .. }), .. }) => op,
            Op::Site(question) => Op::Site(Question { far: !question.far, ..question }),
            other => other,
        };
        Self { program: self.program.iter().map(swapped).collect() }
    }

    /// Splits the formula into a constant plus factors times formulas of the site alone. A variable that only
    /// multiplies ends up in the factors, so those formulas stay the same when its value changes.
    pub fn separated(&self, variables: &[f64]) -> (c64, Vec<(c64, Self)>) {
        let mut stack: Vec<Vec<Part>> = Vec::new();
        for &op in &self.program {
            let sum = match op {
                Op::Number(value) => constant(value.into()),
                Op::ImaginaryUnit => constant(c64::I),
                Op::Variable(index) => constant(variables[index].into()),
                Op::Site(_) => vec![Part { factor: c64::ONE, program: vec![op] }],
                Op::Call(index) => applied(index, &stack.split_off(stack.len() - FUNCTIONS[index].arity)),
            };
            stack.push(sum);
        }
        let (constants, varying): (Vec<_>, Vec<_>) =
            stack.remove(0).into_iter().partition(|own| own.program.is_empty());
        let varying = varying.into_iter().map(|Part { factor, program }| (factor, Self { program }));
        (as_constant(&constants).unwrap_or_default(), varying.collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_add_up_to_the_formula() {
        let leaves = ["t", "2", "0.5i", "coordination", "layer2", "has(1,-1)", "x_internal"];
        let answer = |question: Question| 0.3 + question.to_string().len() as f64 / 7.0;
        let mut rng = fastrand::Rng::with_seed(4);
        for _ in 0..500 {
            let mut parts: Vec<String> = (0..5).map(|_| leaves[rng.usize(..leaves.len())].into()).collect();
            while let [.., left, right] = &parts[..] {
                let (outer, operator) = (["", "-", "cos", ""][rng.usize(..4)], ["+", "-", "*", "/"][rng.usize(..4)]);
                let joined = format!("{outer}({left} {operator} {right})");
                parts.truncate(parts.len() - 2);
                parts.insert(rng.usize(..=parts.len()), joined);
            }
            let formula = Expr::complex(&parts[0], &["t"], Ends::Both).unwrap();
            let (expected, (constant, varying)) = (formula.evaluate_complex(&[1.7], answer), formula.separated(&[1.7]));
            let sum =
                constant + varying.iter().map(|(factor, own)| factor * own.evaluate_complex(&[], answer)).sum::<c64>();
            assert!(!expected.is_finite() || (sum - expected).norm() < 1e-9 * (1.0 + expected.norm()), "{}", parts[0]);
        }
    }

    #[test]
    fn a_factor_leaves_the_formula_of_the_site_alone() {
        let formula = Expr::complex("m - V*cos(phase1)/2", &["V", "m"], Ends::One).unwrap();
        let [(constant, weak), (_, strong)] = [[1.0, 3.0], [4.0, 3.0]].map(|values| formula.separated(&values));
        assert_eq!((constant, weak[0].0, strong[0].0), (3.0.into(), (-0.5).into(), (-2.0).into()));
        assert_eq!(weak[0].1, strong[0].1);
    }

    #[test]
    fn a_parameter_shadows_a_property() {
        let formula = Expr::complex("layer + has", &["has", "layer"], Ends::Both).unwrap();
        assert_eq!(formula.separated(&[1.0, 2.0]), (3.0.into(), Vec::new()));
    }
}
