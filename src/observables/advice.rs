//! Warnings gathered over a whole sweep, each said once.

use crate::kpm::resolution::{MAX_CORRELATION_ORDER, MAX_ORDER};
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
        self.require("moments.order", stored, needed, MAX_ORDER);
    }

    pub fn correlation_order(&mut self, stored: usize, needed: f64) {
        self.require("moments.correlation_order", stored, needed, MAX_CORRELATION_ORDER);
    }

    fn require(&mut self, key: &'static str, stored: usize, needed: f64, limit: usize) {
        if needed > stored as f64 {
            let enough = (needed * 1.02 / 10.0).ceil() * 10.0;
            let needed = if needed <= limit as f64 { enough.min(limit as f64) } else { f64::INFINITY };
            let worst = self.orders.entry(key).or_insert((stored, needed));
            *worst = (worst.0.min(stored), worst.1.max(needed));
        }
    }

    pub fn note(&mut self, text: impl Into<String>) {
        self.notes.insert(text.into());
    }

    pub fn not_bulk(&mut self, mesh: &str) {
        self.note(format!("this is the mean over a `{mesh}` mesh, not a bulk value; `torus` and `pbz` give those"));
    }

    pub fn warnings(&self) -> Vec<String> {
        let about_order = |(key, &(stored, needed)): (&&str, &(usize, f64))| {
            if needed.is_finite() {
                format!("order {stored} cannot resolve this kernel; {key} = {needed} would")
            } else {
                format!(
                    "order {stored} cannot resolve this kernel, nor would any {key} within the limit; make it wider or smoother"
                )
            }
        };
        self.orders.iter().map(about_order).chain(self.notes.iter().cloned()).collect()
    }
}
