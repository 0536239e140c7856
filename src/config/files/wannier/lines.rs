//! Reads lines of numbers as Fortran writes them, and names the line in each error.

use qcpipe_base::{Error, Result};

#[derive(Clone)]
pub struct Lines<'a> {
    rest: std::str::Lines<'a>,
    /// This is the number of the line that was read last, counted from one.
    pub number: usize,
}

impl<'a> Lines<'a> {
    /// Starts after so many lines of titles.
    pub fn new(text: &'a str, titles: usize) -> Self {
        let mut rest = text.lines();
        Self { number: rest.by_ref().take(titles).count(), rest }
    }

    pub fn error(&self, what: impl std::fmt::Display) -> Error {
        Error::input(format!("line {} {what}", self.number.max(1)))
    }

    /// Returns the words of the next line that has any beside its comment.
    pub fn words(&mut self) -> Option<Vec<&'a str>> {
        self.rest.by_ref().find_map(|line| {
            self.number += 1;
            let words = line.split(['!', '#']).next()?.split(|own: char| own.is_whitespace() || own == ',');
            Some(words.filter(|word| !word.is_empty()).collect::<Vec<_>>()).filter(|words| !words.is_empty())
        })
    }

    pub fn peek(&self) -> Option<Vec<&'a str>> {
        self.clone().words()
    }

    /// Returns the words of the next line, which must hold `what` in this many.
    pub fn expect(&mut self, count: usize, what: &str) -> Result<Vec<&'a str>> {
        match self.words() {
            None => Err(self
                .error(format!("is the last, but {what} should follow"))
                .hint("the file is cut short; copy or write it again")),
            Some(words) if words.len() == count => Ok(words),
            Some(words) => Err(self
                .error(format!("has {} field(s), but should hold {what} in {count}", words.len()))
                .hint("the file is cut short, or the counts at its top do not match it")),
        }
    }

    pub fn whole(&self, word: &str, range: std::ops::RangeInclusive<i64>, what: &str) -> Result<i64> {
        let number = word.parse().ok().filter(|own| range.contains(own));
        number.ok_or_else(|| {
            self.error(format!(
                "has `{}` for {what}, which must be a whole number from {} to {}",
                excerpt(word),
                range.start(),
                range.end()
            ))
        })
    }

    pub fn real(&self, word: &str) -> Result<f64> {
        let number =
            word.parse().or_else(|_| word.replace(['d', 'D'], "e").parse()).ok().filter(|own: &f64| own.abs() < 1e9);
        number.ok_or_else(|| self.error(format!("has `{}`, which is not a number below 1e9", excerpt(word))))
    }

    pub fn vector(&self, words: &[&str]) -> Result<qcpipe_geometry::Vector> {
        Ok([self.real(words[0])?, self.real(words[1])?, self.real(words[2])?].into())
    }

    pub fn cell(&self, words: &[&str]) -> Result<[i32; 3]> {
        let entry = |axis: usize| self.whole(words[axis], -1000..=1000, "a cell").map(|own| own as i32);
        Ok([entry(0)?, entry(1)?, entry(2)?])
    }

    /// Reads the orbitals m and n, which a file counts from one, as a place in a block.
    pub fn place(&self, words: &[&str], orbitals: usize) -> Result<usize> {
        let entry = |word| self.whole(word, 1..=orbitals as i64, "an orbital").map(|own| own as usize - 1);
        Ok(entry(words[0])? * orbitals + entry(words[1])?)
    }

    pub fn expect_end(&mut self) -> Result<()> {
        self.words().map_or(Ok(()), |_| {
            Err(self
                .error("goes on after all that the counts at the top announce")
                .hint("see that they belong to this file"))
        })
    }
}

fn excerpt(word: &str) -> String {
    word.chars().take(30).collect()
}
