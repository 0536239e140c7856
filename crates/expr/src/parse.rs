//! This module parses the text of a formula into postfix form, by recursive descent.

use super::Op;
use super::draw::{self, Draw};
use super::functions::FUNCTIONS;
use super::site::{Ends, MAX_STEP_AXES, Property, Question};
use qcpipe_base::error::suggest;
use qcpipe_base::{Error, Result};
use std::f64::consts::PI;

const MAX_LENGTH: usize = 10_000;
const MAX_NESTING: usize = 100;
const CONSTANTS: [(&str, f64); 3] = [("pi", PI), ("π", PI), ("golden", std::f64::consts::GOLDEN_RATIO)];

struct Parser<'a> {
    rest: &'a str,
    variables: &'a [&'a str],
    complex: bool,
    ends: Ends,
    nesting: usize,
    program: Vec<Op>,
}

pub fn parse(text: &str, variables: &[&str], complex: bool, ends: Ends) -> Result<Vec<Op>> {
    if text.len() > MAX_LENGTH {
        return Err(Error::input(format!("the formula is longer than the limit of {MAX_LENGTH} characters")));
    }
    let text = text.replace(['\u{2212}', '\u{2013}'], "-").replace(['·', '×'], "*");
    let text = text.replace("**", "^").replace('²', "^2").replace('³', "^3");
    let mut parser = Parser { rest: &text, variables, complex, ends, nesting: 0, program: Vec::new() };
    parser.sum()?;
    if parser.rest.trim().is_empty() {
        return Ok(parser.program);
    }
    Err(parser.expected("an operator").hint("write a product with *, as in 2*E, and a decimal with a point"))
}

impl<'a> Parser<'a> {
    fn expected(&self, what: &str) -> Error {
        match self.rest.trim().chars().take(20).collect::<String>().as_str() {
            "" => Error::input(format!("the formula ends where {what} should follow")),
            found => Error::input(format!("expected {what} at `{found}`")),
        }
    }

    fn take(&mut self, symbols: &[&'static str]) -> Option<&'static str> {
        self.rest = self.rest.trim_start();
        let symbol = symbols.iter().find(|symbol| self.rest.starts_with(**symbol))?;
        self.rest = &self.rest[symbol.len()..];
        Some(symbol)
    }

    fn take_while(&mut self, accept: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.find(|c| !accept(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn operator(&mut self, symbol: &str) {
        self.program.extend(FUNCTIONS.iter().position(|f| f.name == symbol).map(Op::Call));
    }

    fn chain(&mut self, symbols: &[&'static str], operand: fn(&mut Self) -> Result<()>) -> Result<()> {
        operand(self)?;
        while let Some(symbol) = self.take(symbols) {
            operand(self)?;
            self.operator(symbol);
        }
        Ok(())
    }

    fn sum(&mut self) -> Result<()> {
        self.chain(&["+", "-"], |parser| parser.chain(&["*", "/"], Self::signed))
    }

    /// A sign binds more loosely than a power, and powers group to the right.
    fn signed(&mut self) -> Result<()> {
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            return Err(Error::input(format!("the formula nests deeper than the limit of {MAX_NESTING} levels")));
        }
        if let Some(sign) = self.take(&["+", "-"]) {
            self.signed()?;
            if sign == "-" {
                self.operator("~");
            }
        } else {
            self.atom()?;
            if self.take(&["^"]).is_some() {
                self.signed()?;
                self.operator("^");
            }
        }
        self.nesting -= 1;
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        self.take(&[")"]).map(drop).ok_or_else(|| self.expected("`)`"))
    }

    fn atom(&mut self) -> Result<()> {
        if self.take(&["("]).is_some() {
            self.sum()?;
            return self.close();
        }
        if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number();
        }
        match self.take_while(|c| c.is_alphanumeric() || c == '_') {
            "" => Err(self.expected("a number, a name or `(`")),
            name if self.take(&["("]).is_some() => self.call(name),
            name => self.name(name),
        }
    }

    fn number(&mut self) -> Result<()> {
        let start = self.rest;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = self.rest.strip_prefix(['e', 'E']) {
            let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            if digits.starts_with(|c: char| c.is_ascii_digit()) {
                self.rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
            }
        }
        let text = &start[..start.len() - self.rest.len()];
        let value = text.parse().ok().filter(|value: &f64| value.is_finite());
        self.program.push(Op::Number(value.ok_or_else(|| Error::input(format!("`{text}` is not a finite number")))?));
        if let Some(rest) = self.rest.strip_prefix(['i', 'j']).filter(|_| self.complex) {
            self.rest = rest;
            self.program.push(Op::ImaginaryUnit);
            self.operator("*");
        }
        Ok(())
    }

    fn ask(&mut self, question: Question) -> Result<()> {
        if question.far && self.ends != Ends::Both {
            let near = Question { far: false, ..question };
            return Err(Error::input(format!("`{question}` is about the far end of a hop, and this is no hop"))
                .hint(format!("for the site itself, write {near}")));
        }
        self.program.push(Op::Site(question));
        Ok(())
    }

    /// Parses the arguments of `has`. They shape the basis, so they must be integers and cannot be formulas.
    fn has(&mut self, far: bool) -> Result<()> {
        let (mut step, mut axes) = ([0; MAX_STEP_AXES], 0);
        while axes == 0 || self.take(&[","]).is_some() {
            let entry = self.take_while(|c| c != ',' && c != ')').replace(' ', "");
            let Some((value, place)) = entry.parse().ok().zip(step.get_mut(usize::from(axes))) else {
                return Err(Error::input("`has` takes a lattice vector, as one whole number per lattice axis")
                    .hint("write it like has(1, 0, -1, 0), with entries from -127 to 127"));
            };
            (*place, axes) = (value, axes + 1);
        }
        self.close()?;
        self.ask(Question { property: Property::Has { step, axes }, far })
    }

    /// Parses the argument of the draw with this place among their names.
    fn draw(&mut self, place: usize) -> Result<()> {
        let name = draw::NAMES[place];
        let Ok(number) = self.take_while(|c| c != ')').replace(' ', "").parse::<i32>() else {
            return Err(Error::input(format!("`{name}` takes one whole number, which tells independent draws apart"))
                .hint(format!("write it like {name}(1), and multiply it to set its width")));
        };
        self.close()?;
        let draw =
            Draw { is_normal: place % 2 == 1, is_of_bond: place < 2 && self.ends == Ends::Both, number: number.into() };
        self.ask(Question { property: Property::Draw(draw), far: place >= 4 })
    }

    fn functions_of_sites(&self) -> Vec<&'static str> {
        if self.ends == Ends::None { Vec::new() } else { [&["has", "has2"][..], &draw::NAMES].concat() }
    }

    fn call(&mut self, name: &str) -> Result<()> {
        let of_sites = self.functions_of_sites();
        if let Some(place) = of_sites.iter().position(|own| own.eq_ignore_ascii_case(name)) {
            return if place < 2 { self.has(place == 1) } else { self.draw(place - 2) };
        }
        if draw::NAMES.contains(&name) {
            return Err(Error::input(format!("`{name}` draws a number for each site or bond, and here there is none"))
                .hint("write it into the on-site term or a hop of a vertex or blocks model, or use model.disorder"));
        }
        let Some(index) = FUNCTIONS.iter().position(|f| f.name.eq_ignore_ascii_case(name)) else {
            let names: Vec<_> = FUNCTIONS.iter().map(|f| f.name).filter(|name| name.len() > 1).collect();
            let names = [names, of_sites].concat();
            return Err(Error::input(format!("unknown function `{name}`")).hint(suggest(name, &names)));
        };
        let mut count = 0;
        while count == 0 || self.take(&[","]).is_some() {
            self.sum()?;
            count += 1;
        }
        self.close()?;
        let arity = FUNCTIONS[index].arity;
        if count != arity {
            return Err(Error::input(format!("`{name}` takes {arity} argument(s), not {count}")));
        }
        self.program.push(Op::Call(index));
        Ok(())
    }

    fn name(&mut self, name: &str) -> Result<()> {
        let exact = self.variables.iter().position(|v| *v == name);
        if exact.is_none() && name == "e" {
            return Err(Error::input("`e` is ambiguous").hint("write E for the energy, or exp(1) for Euler's number"));
        }
        let op = if let Some(index) = exact {
            Op::Variable(index)
        } else if self.complex && name == "i" {
            Op::ImaginaryUnit
        } else if let Some((_, value)) = CONSTANTS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) {
            Op::Number(*value)
        } else if let Some(index) = self.variables.iter().position(|v| !self.complex && v.eq_ignore_ascii_case(name)) {
            Op::Variable(index)
        } else {
            let questions = || Question::named().filter(|_| self.ends != Ends::None);
            if let Some(question) = questions().find(|own| own.to_string().eq_ignore_ascii_case(name)) {
                return self.ask(question);
            }
            if self.ends != Ends::None && draw::NAMES.contains(&name) {
                return Err(Error::input(format!("`{name}` needs a number")).hint(format!("write it like {name}(1)")));
            }
            if self.functions_of_sites().contains(&name) {
                return Err(Error::input(format!("`{name}` needs a lattice vector")).hint("write it like has(1, 0)"));
            }
            let of_sites = questions().filter(|own| !own.far || self.ends == Ends::Both).map(|own| own.to_string());
            let known = self.variables.iter().chain(&["pi", "golden"]).map(|own| own.to_string());
            let known: Vec<String> = known.chain(of_sites).collect();
            return Err(Error::input(format!("unknown name `{name}` in a formula")).hint(suggest(name, &known)));
        };
        self.program.push(op);
        Ok(())
    }
}
