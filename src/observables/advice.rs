//! Warnings gathered over a whole sweep, each said once.

use std::collections::{BTreeMap, BTreeSet};

#[derive(Debug, Default)]
pub struct Advice {
    /// For each order's key: the stored order, and the highest that was needed.
    orders: BTreeMap<&'static str, (usize, f64)>,
    notes: BTreeSet<String>,
    /// How many typed kernels were examined.
    pub(super) inspections: usize,
}

impl Advice {
    pub fn order(&mut self, stored: usize, needed: f64) {
        self.require("moments.order", stored, needed);
    }

    pub fn correlation_order(&mut self, stored: usize, needed: f64) {
        self.require("moments.correlation_order", stored, needed);
    }

    fn require(&mut self, key: &'static str, stored: usize, needed: f64) {
        if needed > stored as f64 {
            let worst = self.orders.entry(key).or_insert((stored, needed));
            *worst = (worst.0.min(stored), worst.1.max(needed));
        }
    }

    pub fn note(&mut self, text: impl Into<String>) {
        self.notes.insert(text.into());
    }

    pub fn warnings(&self) -> Vec<String> {
        let about_order = |(key, &(stored, needed)): (&&str, &(usize, f64))| {
            if needed.is_finite() {
                let enough = (needed * 1.02 / 10.0).ceil() * 10.0;
                format!("order {stored} cannot resolve this kernel; {key} = {enough} would")
            } else {
                format!(
                    "order {stored} cannot resolve this kernel, nor would any practical {key}; smooth its jumps and kinks"
                )
            }
        };
        self.orders.iter().map(about_order).chain(self.notes.iter().cloned()).collect()
    }
}
