//! This module defines the public types. They are few, because each must stay compatible for good.

use crate::config::{self, Document, Settings, Source, catalogue};
use crate::graph::{Event, Listener, Notice};
use crate::make::{self, Made, Plan, publish};
use crate::threads::on_threads;
use arrow_array::RecordBatch;
use qcpipe_base::{ErrorKind, error};
use qcpipe_store::Invocation;
use std::fmt;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

/// A pipeline holds the TOML text that describes a calculation, and the keys that are set on top of it.
#[derive(Debug, Clone)]
pub struct Pipeline {
    pub(crate) source: Source,
    /// Holds each setting as `KEY=VALUE`.
    pub(crate) settings: Vec<String>,
}

impl Pipeline {
    /// Loads a file, or a named pipeline from `./pipelines` or the built-in ones. Its keys are checked when it is made.
    pub fn load(path_or_name: &str) -> Result<Self, Error> {
        Ok(Self { source: catalogue::find(path_or_name)?, settings: Vec::new() })
    }

    /// Creates a pipeline from text. `cache ls` lists it as `name`, and kernel tables are sought in the current folder.
    pub fn from_toml(name: &str, text: &str) -> Self {
        Self { source: Source::from_text(name, text), settings: Vec::new() }
    }

    /// Sets a dotted key as `--set` does: the value is read as TOML, and a bare word is a string.
    #[must_use]
    pub fn set(mut self, key: &str, value: impl fmt::Display) -> Self {
        self.settings.push(format!("{key}={value}"));
        self
    }

    /// Computes the observables, and takes every stage that is unchanged from the cache.
    pub fn make(&self, options: &Options) -> Result<Results, Error> {
        let warnings = Mutex::new(Vec::new());
        let (_, made) = self.make_with(options, None, options.out.is_some(), &|event| {
            let warning = match event {
                Event::Notice(Notice::Diagnostics { observable, text }) => {
                    Warning { observable: Some(observable), message: text }
                }
                Event::Notice(notice) => Warning { observable: None, message: notice.to_string() },
                _ => return,
            };
            warnings.lock().unwrap_or_else(PoisonError::into_inner).push(warning);
        })?;
        let mut tables = Vec::new();
        for outcome in made.outcomes {
            tables.extend(outcome.table.map(|entry| entry.batch()).transpose()?.map(|batch| (outcome.name, batch)));
        }
        Ok(Results { tables, warnings: warnings.into_inner().unwrap_or_else(PoisonError::into_inner) })
    }

    /// Returns the pipeline as it was read, and what was made. With `cluster`, Slurm computes the missing moments.
    pub(crate) fn make_with(
        &self,
        options: &Options,
        cluster: Option<&Settings>,
        with_pictures: bool,
        listener: Listener<'_>,
    ) -> error::Result<(config::Pipeline, Made)> {
        on_threads(options.jobs, || {
            let (pipeline, store) = (self.read()?, make::store(options.cache.as_deref()));
            let (text, settings, observables) =
                (self.source.text.clone(), self.settings.clone(), options.observables.clone());
            let plan = Plan::new(&pipeline, &observables, &store, listener)?;
            let made = plan.run(cluster, with_pictures, Invocation { text, settings, observables })?;
            match &options.out {
                Some(folder) if with_pictures => publish::write(&pipeline, &made, folder)?,
                Some(folder) => publish::write_tables(&made, folder)?,
                None => {}
            }
            Ok((pipeline, made))
        })
    }

    pub(crate) fn read(&self) -> error::Result<config::Pipeline> {
        config::Pipeline::new(Document::parse(self.source.clone(), &self.settings)?)
    }
}

/// The options say how a pipeline is made. Start from `Options::default()`, since fields may be added.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// This is the cache folder. By default it is `$QCPIPE_CACHE`, or else `./cache`.
    pub cache: Option<PathBuf>,
    /// The tables, the pictures and the report are written to this folder. By default nothing is drawn.
    pub out: Option<PathBuf>,
    /// The run uses this many threads, or one for each core if it is zero. No result depends on it.
    pub jobs: usize,
    /// Only these observables and those that they are made of are computed. An empty list selects all.
    pub observables: Vec<String>,
}

/// The results hold the tables and the warnings of a run.
#[derive(Debug, Clone)]
pub struct Results {
    tables: Vec<(String, RecordBatch)>,
    warnings: Vec<Warning>,
}

impl Results {
    /// Returns an observable's table, ignoring the case of its name. The metadata of its schema hold the `units`.
    pub fn table(&self, observable: &str) -> Option<&RecordBatch> {
        self.tables().find(|(name, _)| name.eq_ignore_ascii_case(observable)).map(|(_, table)| table)
    }

    /// Yields each observable's name and table.
    pub fn tables(&self) -> impl Iterator<Item = (&str, &RecordBatch)> {
        self.tables.iter().map(|(name, table)| (name.as_str(), table))
    }

    /// Returns all the warnings that the command line would print. A cached result brings its warnings with it.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

/// A warning says why a result is uncertain, or what the run had to repair.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// Names the observable whose result the warning is about, if any.
    pub observable: Option<String>,
    /// The message is meant for people, and its wording may change.
    pub message: String,
}

/// An error says why a pipeline could not be made. It displays its key and its cause.
#[derive(Debug, Clone)]
pub struct Error(error::Error);

impl Error {
    /// Returns the kind of error, which tells bad input from a failure of the run.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Returns the dotted key at fault, such as `mesh.epsilon`.
    pub fn key(&self) -> Option<&str> {
        self.0.key.as_deref()
    }

    /// Returns advice on how to fix the error, if there is any.
    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }
}

impl From<error::Error> for Error {
    fn from(error: error::Error) -> Self {
        Self(error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0)?;
        self.0.place().map_or(Ok(()), |place| write!(f, " ({place})"))
    }
}

impl std::error::Error for Error {}
