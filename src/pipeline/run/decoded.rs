//! The tables that were decoded last, since neighbouring sweep points mostly read the same ones.

use crate::basis::Basis;
use crate::error::Result;
use crate::mesh::Image;
use crate::observables::spectrum::{Pairs, Spectrum};
use crate::store::{ContentHash, Entry};
use crate::table::Table;
use std::collections::VecDeque;
use std::sync::Arc;

#[derive(Default)]
pub struct Decoded {
    pub bases: Latest<Basis, 2>,
    pub images: Latest<Vec<Image>, 4>,
    pub spectra: Latest<Spectrum, 300>,
    pub pairs: Latest<Pairs, 8>,
}

pub struct Latest<T, const MOST: usize>(VecDeque<(ContentHash, Arc<T>)>);

impl<T, const MOST: usize> Default for Latest<T, MOST> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T, const MOST: usize> Latest<T, MOST> {
    pub fn get(&mut self, entry: &Entry, decode: impl FnOnce(&Table) -> Result<T>) -> Result<Arc<T>> {
        if let Some((_, known)) = self.0.iter().find(|(content, _)| *content == entry.record.content) {
            return Ok(known.clone());
        }
        let value = Arc::new(decode(&entry.table()?)?);
        self.0.push_front((entry.record.content.clone(), value.clone()));
        self.0.truncate(MOST);
        Ok(value)
    }
}
