//! Values that one run resolves once, by name.

use crate::error::Result;
use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};

pub struct Memo<T> {
    values: RefCell<HashMap<String, T>>,
    arrivals: RefCell<VecDeque<String>>,
    capacity: Option<usize>,
}

impl<T: Clone> Memo<T> {
    pub fn all() -> Self {
        Self { values: RefCell::default(), arrivals: RefCell::default(), capacity: None }
    }

    /// For large values: only the latest few are held.
    pub fn latest(capacity: usize) -> Self {
        Self { capacity: Some(capacity), ..Self::all() }
    }

    pub fn get(&self, name: &str, make: impl FnOnce() -> Result<T>) -> Result<T> {
        if let Some(value) = self.values.borrow().get(name) {
            return Ok(value.clone());
        }
        let value = make()?;
        let (mut values, mut arrivals) = (self.values.borrow_mut(), self.arrivals.borrow_mut());
        values.insert(name.into(), value.clone());
        if let Some(capacity) = self.capacity {
            arrivals.push_back(name.into());
            if let Some(oldest) = (arrivals.len() > capacity).then(|| arrivals.pop_front()).flatten() {
                values.remove(&oldest);
            }
        }
        Ok(value)
    }

    pub fn retain(&self, keep: impl Fn(&T) -> bool) {
        self.values.borrow_mut().retain(|_, value| keep(value));
    }
}
