//! A profile is a function over the window that was computed, where any other weight is a formula.

use crate::Site;
use serde::{Serialize, Serializer};
use std::fmt;
use std::sync::Arc;

#[derive(Clone)]
pub struct Profile {
    /// The name stands for its values, in comparisons and in the keys of the cache.
    pub name: String,
    pub at: Arc<dyn Fn(Site) -> f64 + Send + Sync>,
}

impl PartialEq for Profile {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl Serialize for Profile {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.name.serialize(serializer)
    }
}
