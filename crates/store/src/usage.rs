//! A usage log says what one pipeline of a project used, and when. No result depends on it. It gives `gc` each file's
//! age and owners, tells a missing file from one never made, and lets a rerun say what changed and check less.

use super::stamps::Checked;
use super::{Entry, EntryName, Key, Lookup, Recipe, Store, entries_in};
use qcpipe_base::digest::digest;
use qcpipe_base::{Error, Result, Table};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

pub(super) const FOLDER: &str = "usage";
const RECIPES_PER_STAGE: usize = 64;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Owner {
    pub pipeline: String,
    /// Gives the project's folder, with links resolved. Version 0.1 recorded none.
    pub project: Option<PathBuf>,
}

/// Records the input of a `make`: the pipeline's text, its settings and the observables that were asked for.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Invocation {
    pub text: String,
    pub settings: Vec<String>,
    pub observables: Vec<String>,
}

#[derive(Debug, Clone)]
pub struct Usage {
    name: EntryName,
    pub owner: Owner,
    /// Maps each file to the time of its last use, in milliseconds since 1970.
    pub files: BTreeMap<EntryName, i64>,
    pub checked: BTreeMap<EntryName, Checked>,
    /// Lists the recipes of recent runs, the latest first.
    pub recipes: Vec<Recipe>,
    /// Records the last `make` that finished.
    pub last: Option<Invocation>,
}

pub fn milliseconds(time: SystemTime) -> i64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64)
}

/// Makes a path absolute, and resolves the links in the part of it that exists.
pub fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(Path::new(".").join(path)).unwrap_or_else(|_| path.into());
    let through = |start: &Path| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?));
    let found = path.ancestors().find_map(through).unwrap_or_else(|| path.clone());
    // The result must compare equal to the path that is read back from a log.
    Path::new(&*found.to_string_lossy()).components().collect()
}

/// Returns a project's path for the log. It is relative to a cache inside the project, so the two can move together.
fn spelled(project: &Path, store: &Store) -> String {
    match resolved(store.root()).strip_prefix(project) {
        Ok(below) => "../".repeat(below.components().count()),
        Err(_) => project.to_string_lossy().into(),
    }
}

impl Usage {
    /// Reads the owner's log, or returns an empty one if there is none that can be read.
    pub fn of(store: &Store, owner: Owner) -> Self {
        let project = owner.project.as_ref().map(|project| spelled(project, store)).unwrap_or_default();
        let name = EntryName(format!("{FOLDER}/{}", digest(format!("{project}\n{}", owner.pipeline))));
        let known = Self::read(store, name.clone()).ok().flatten();
        let (files, checked, recipes) = Default::default();
        known.unwrap_or(Self { name, owner, files, checked, recipes, last: None })
    }

    /// Reads all usage logs of the cache, and skips any that cannot be read.
    pub fn read_all(store: &Store) -> Vec<Self> {
        entries_in(store, FOLDER).into_iter().filter_map(|name| Self::read(store, name).ok()?).collect()
    }

    /// Returns the error of the first log that cannot be read, if there is one.
    pub fn first_unreadable(store: &Store) -> Option<Error> {
        let of_folder = super::listing(&store.root().join(FOLDER)).err();
        of_folder.or_else(|| entries_in(store, FOLDER).into_iter().find_map(|name| Self::read(store, name).err()))
    }

    fn read(store: &Store, name: EntryName) -> Result<Option<Self>> {
        let entry = match store.read(&name)? {
            Lookup::Found(entry) => entry,
            Lookup::Absent => return Ok(None),
            Lookup::Damaged(cause) => {
                return Err(Error::failure(format!("{} is damaged ({cause})", store.path(&name).display())));
            }
        };
        let table = entry.table()?;
        let files = table.texts("file")?.iter().map(|file| EntryName::recorded(file));
        let text = |key: &str| table.meta.get(key).map_or("", String::as_str);
        let project = table.meta.get("project").map(|project| resolved(&store.root().join(project)));
        Ok(Some(Self {
            name,
            owner: Owner { pipeline: text("pipeline").into(), project },
            files: files.zip(table.ints("used")?.iter().copied()).collect(),
            checked: serde_json::from_str(text("checked")).unwrap_or_default(),
            recipes: serde_json::from_str(text("recipes")).unwrap_or_default(),
            last: serde_json::from_str(text("last")).unwrap_or_default(),
        }))
    }

    /// Adds the files and the recipes that a run has used.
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

    /// Says whether it holds as many recipes of a stage as it can, and so may have dropped others.
    pub fn is_full(&self, stage: &str) -> bool {
        self.recipes.iter().filter(|recipe| recipe.stage == stage).count() >= RECIPES_PER_STAGE
    }

    /// Writes the log without the files that are gone, and writes it again if a `gc` removed more meanwhile.
    pub fn write_existing(&mut self, store: &Store) -> Result<()> {
        loop {
            self.files.retain(|file, _| !store.lacks(file));
            self.write(store)?;
            if !self.files.keys().any(|file| store.lacks(file)) {
                return Ok(());
            }
        }
    }

    pub(super) fn write(&self, store: &Store) -> Result<()> {
        if self.files.is_empty() {
            drop(std::fs::remove_file(store.path(&self.name)));
            return Ok(());
        }
        let checked: BTreeMap<_, _> = self.checked.iter().filter(|(file, _)| self.files.contains_key(file)).collect();
        let mut table = Table::default()
            .text("file", self.files.keys().map(EntryName::as_str))
            .int("used", self.files.values().copied())
            .with_meta("pipeline", &self.owner.pipeline)
            .with_meta("recipes", serde_json::to_string(&self.recipes).unwrap_or_default())
            .with_meta("checked", serde_json::to_string(&checked).unwrap_or_default());
        if let Some(project) = &self.owner.project {
            let last = serde_json::to_string(&self.last).unwrap_or_default();
            table = table.with_meta("project", spelled(project, store)).with_meta("last", last);
        }
        store.write(&Entry::new(self.name.clone(), Recipe::new(FOLDER, 1), &table)?)
    }
}
