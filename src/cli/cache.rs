//! `qcpipe cache`.

use super::progress;
use super::{Target, preview, print};
use crate::cost::size;
use crate::error::{Error, Result};
use crate::pipeline::run;
use crate::pipeline::study::Setup;
use crate::report::summary::aligned;
use crate::store::EntryName;
use crate::store::Store;
use crate::store::maintenance::{Item, Scope};
use crate::store::usage::{Usage, milliseconds};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, SystemTime};

#[derive(clap::Subcommand)]
pub enum Cache {
    /// Show each stage's size, when it was last used, and by which pipelines
    Ls {
        /// One line per file
        #[arg(long)]
        files: bool,
    },
    /// Check every file, and exit with 1 if any is damaged or missing
    Verify {
        /// Remove the damaged files and forget the missing ones
        #[arg(long)]
        remove: bool,
    },
    /// Remove entries within a scope
    Gc(Gc),
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("scope").required(true).multiple(true))]
pub struct Gc {
    /// Remove what has not been used for this long, such as 30d or 12h
    #[arg(long, group = "scope", value_name = "AGE", value_parser = humantime::parse_duration)]
    older_than: Option<Duration>,
    /// Remove the least recently used until the cache is this small, such as 2GB
    #[arg(long, group = "scope", value_name = "SIZE")]
    max_size: Option<bytesize::ByteSize>,
    /// Keep what these pipelines need as they now stand; on its own, remove all else
    #[arg(long, group = "scope", value_name = "PIPELINE", num_args = 1..)]
    keep: Vec<String>,
    /// Only say what would be removed
    #[arg(long)]
    dry_run: bool,
}

impl Cache {
    pub fn run(self, store: &Store) -> Result<()> {
        match self {
            Self::Ls { files } => {
                let items = store.items()?;
                print(overview(&items, files))?;
                print([format!("{} in {}", total(&items), store.root().display())])
            }
            Self::Verify { remove } => verify(store, remove),
            Self::Gc(gc) => gc.run(store),
        }
    }
}

fn total(items: &[Item]) -> String {
    format!("{} files, {}", items.len(), size(items.iter().map(|item| item.bytes as f64).sum()))
}

fn overview(items: &[Item], each_file: bool) -> Vec<String> {
    let mut groups: BTreeMap<&str, Vec<&Item>> = BTreeMap::new();
    for item in items {
        groups.entry(if each_file { item.name.as_str() } else { item.name.stage() }).or_default().push(item);
    }
    let head = [if each_file { "entry" } else { "stage" }, "files", "size", "last used", "by"];
    let mut rows = vec![head.map(String::from).to_vec()];
    for (name, items) in groups {
        let used = items.iter().map(|item| item.used).max().unwrap_or(0);
        let idle = Duration::from_secs((milliseconds(SystemTime::now()) - used).max(0) as u64 / 1000);
        let idle = humantime::format_duration(idle).to_string();
        let last_used = format!("{} ago", idle.split(' ').next().unwrap_or_default());
        let pipelines: BTreeSet<&str> = items.iter().flat_map(|item| &item.pipelines).map(String::as_str).collect();
        let bytes = size(items.iter().map(|item| item.bytes as f64).sum());
        rows.push(vec![name.into(), items.len().to_string(), bytes, last_used, Vec::from_iter(pipelines).join(", ")]);
    }
    if items.is_empty() { Vec::new() } else { aligned(&rows) }
}

fn verify(store: &Store, remove: bool) -> Result<()> {
    let (count, faults) = store.verify()?;
    print(faults.iter().map(|(name, fault)| format!("damaged: {}: {fault}", store.path(name).display())))?;
    if faults.is_empty() {
        return print([format!("All {count} files in {} are sound.", store.root().display())]);
    }
    let error = Error::failure(format!("{} damaged or missing files in {}", faults.len(), store.root().display()));
    if !remove {
        return Err(error
            .hint("`qcpipe make` recomputes those that it needs, and `qcpipe cache verify --remove` clears the rest"));
    }
    store.remove(&faults.into_iter().map(|(name, _)| name).collect())?;
    Err(error.hint("they are removed now, and `qcpipe make` recomputes those that it needs"))
}

/// The files that a pipeline needs as it now stands.
fn needed(store: &Store, reference: &str) -> Result<BTreeSet<EntryName>> {
    let pipeline = Target { pipeline: reference.into(), set: Vec::new() }.load()?;
    let made = preview(store, &pipeline, &[])?;
    let mut files = run::files(store, &made.steps);
    // Only a stored result tells which moments its rungs, bisections and markers use, and an upgrade can outdate it.
    let asks_for_more = |setup: &Setup| setup.uses_marker() || setup.kind().scan().is_some();
    for (study, outcome) in pipeline.studies.iter().zip(&made.outcomes) {
        let mut inputs = made.steps.iter().filter(|step| step.key == outcome.key).flat_map(|step| &step.inputs);
        let is_outdated = outcome.table.is_none() && inputs.all(|&input| made.steps[input].is_cached());
        let leaves_out = |setup: &Setup| setup.written().iter().any(|numerics| numerics.open.any());
        let is_unchosen = outcome.table.is_none() && made.unchosen() > 0 && study.setups().iter().any(leaves_out);
        if is_unchosen || (is_outdated && study.setups().iter().any(asks_for_more)) {
            progress::warn(&format!("`{}` awaits a make, so all that {reference} has used is kept", study.name));
            let own = Usage::read_all(store)?.into_iter().filter(|usage| usage.pipeline == pipeline.name());
            files.extend(own.flat_map(|usage| usage.files.into_keys()));
        }
    }
    Ok(files)
}

impl Gc {
    fn run(self, store: &Store) -> Result<()> {
        let mut keep = BTreeSet::new();
        for reference in &self.keep {
            keep.extend(needed(store, reference)?);
        }
        let max_size = self.max_size.map(|size| size.as_u64());
        let garbage = store.garbage(&Scope { older_than: self.older_than, max_size, keep })?;
        let mut lines = overview(&garbage, false);
        if self.dry_run {
            lines.push(format!("Would remove {}.", total(&garbage)));
        } else {
            store.remove(&garbage.iter().map(|item| item.name.clone()).collect())?;
            let leftovers = Some(store.sweep_scratch())
                .filter(|&count| count > 0)
                .map(|count| format!(", and {count} leftovers of killed runs"));
            lines.push(format!("Removed {}{}.", total(&garbage), leftovers.unwrap_or_default()));
        }
        print(lines)
    }
}
