//! What each pipeline has used, and when. No result depends on it: it dates files for `gc`, tells a
//! missing file from one never made, and gives a rerun something to compare with.

use super::key::{Recipe, digest};
use super::{Entry, EntryName, Key, Lookup, Store, entries_in};
use crate::error::Result;
use crate::table::Table;
use std::collections::{BTreeMap, HashMap};
use std::time::SystemTime;

pub(super) const FOLDER: &str = "usage";
const RECIPES_PER_STAGE: usize = 64;

#[derive(Debug, Clone, Default)]
pub struct Usage {
    pub pipeline: String,
    /// Each file's last use, in milliseconds since 1970.
    pub files: BTreeMap<EntryName, i64>,
    /// The latest first.
    pub recipes: Vec<Recipe>,
}

pub fn milliseconds(time: SystemTime) -> i64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64)
}

impl Usage {
    /// Every pipeline's, leaving out what is damaged.
    pub fn read_all(store: &Store) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for name in entries_in(store, FOLDER) {
            if let Lookup::Found(entry) = store.read(&name)? {
                let table = entry.table()?;
                let names = table.texts("file")?.iter().map(|file| EntryName::recorded(file));
                all.push(Self {
                    pipeline: table.meta.get("pipeline").cloned().unwrap_or_default(),
                    files: names.zip(table.ints("used")?.iter().copied()).collect(),
                    recipes: table
                        .meta
                        .get("recipes")
                        .and_then(|text| serde_json::from_str(text).ok())
                        .unwrap_or_default(),
                });
            }
        }
        Ok(all)
    }

    /// Adds a run.
    pub fn record(&mut self, files: impl IntoIterator<Item = EntryName>, recipes: impl IntoIterator<Item = Recipe>) {
        let now = milliseconds(SystemTime::now());
        self.files.extend(files.into_iter().map(|file| (file, now)));
        let mut kept: HashMap<String, Vec<Key>> = HashMap::new();
        for recipe in recipes.into_iter().chain(std::mem::take(&mut self.recipes)) {
            let keys = kept.entry(recipe.stage.clone()).or_default();
            if keys.len() < RECIPES_PER_STAGE && !keys.contains(&recipe.key()) {
                keys.push(recipe.key());
                self.recipes.push(recipe);
            }
        }
    }

    /// Stores it without the files that are gone, and again if a `gc` removed more meanwhile.
    pub fn write_existing(&mut self, store: &Store) -> Result<()> {
        loop {
            self.files.retain(|file, _| store.path(file).exists());
            self.write(store)?;
            if self.files.keys().all(|file| store.path(file).exists()) {
                return Ok(());
            }
        }
    }

    pub(super) fn write(&self, store: &Store) -> Result<()> {
        let name = EntryName(format!("{FOLDER}/{}", digest(&self.pipeline)));
        if self.files.is_empty() {
            drop(std::fs::remove_file(store.path(&name)));
            return Ok(());
        }
        let table = Table::default()
            .text("file", self.files.keys().map(EntryName::as_str))
            .int("used", self.files.values().copied());
        let recipes = serde_json::to_string(&self.recipes).unwrap_or_default();
        let table = table.with_meta("pipeline", &self.pipeline).with_meta("recipes", recipes);
        store.write(&Entry::new(name, Recipe::new(FOLDER, 1), &table)?)
    }
}
