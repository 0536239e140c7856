//! Runs qcpipe in a folder of its own, and reads what it wrote without using its code.

pub use crate::rows::*;

use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

pub const BINARY: &str = env!("CARGO_BIN_EXE_qcpipe");
pub const BOTH: [&str; 2] = ["penrose", "ammann-beenker"];

/// This lists each shape of sweep that changes how a result is drawn.
pub const GALLERY_SWEEPS: [&str; 3] = [
    "sweep={}",
    "sweep={ \"model.zeeman\" = { from = 0, to = 1, step = 0.1 } }",
    "sweep={ \"geometry.tiling\" = [\"AB\", \"square\"], \"basis.depth\" = [0, 1] }",
];

/// This pipeline is quick, and has every common stage.
pub const SMALL: &str = r#"
description = "A small scan"
[geometry]
tiling = "ammann-beenker"
[model]
kind = "sp"
[basis]
kind = "cells"
depth = 2
[mesh]
kind = "pbz"
epsilon = 0.04
divisions = 6
[moments]
order = 256
correlation_order = 48
shard_points = 8
[observables.dos]
kind = "dos"
energy = { from = -6, to = 3, step = 0.1 }
[observables.hall]
kind = "hall"
fermi = 0.87
kt = 0.1
damping = 0.4
[sweep]
"model.zeeman" = [0.0, 0.8]
"#;

pub struct Folder(tempfile::TempDir);

pub struct Run(pub Output);

impl Folder {
    /// Makes a folder that holds `pipeline` as `p.toml`.
    pub fn with(pipeline: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("p.toml", pipeline);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Returns options for the library, with the cache in this folder.
    pub fn options(&self) -> qcpipe::Options {
        let mut options = qcpipe::Options::default();
        options.cache = Some(self.path("cache"));
        options
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    /// Adds the files of sites and of Wannier90 from the fixtures.
    pub fn and_structures(self) -> Self {
        for path in files(&in_tests("fixtures/structures")) {
            std::fs::copy(&path, self.0.path().join(path.file_name().unwrap())).unwrap();
        }
        self
    }

    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        inherited_variables().for_each(|name| _ = command.env_remove(name));
        command
    }

    /// Prepares a program that gets a signal. Under `nohup`, or in a background job, it would start with some ignored.
    pub fn interruptible(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = self.program("env");
        command.arg("--default-signal").arg(program);
        command
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.program(BINARY);
        command.args(arguments);
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Run {
        Run(self.command(arguments).output().unwrap())
    }

    /// Makes a pipeline into `out`, with `--set` before each setting.
    pub fn try_make(&self, pipeline: &str, settings: &[&str]) -> Run {
        let settings = settings.iter().flat_map(|setting| ["--set", setting]);
        self.run(&["make", pipeline, "--json", "--out", "out"].into_iter().chain(settings).collect::<Vec<_>>())
    }

    #[track_caller]
    pub fn make(&self, settings: &[&str]) -> Run {
        self.try_make("p.toml", settings).ok()
    }

    pub fn result(&self, name: &str) -> Vec<Row> {
        rows(&self.path(&format!("out/{name}.parquet")))
    }

    /// Returns every result table in `out`, byte for byte.
    pub fn results(&self) -> Vec<Vec<u8>> {
        let tables =
            self.files("out").into_iter().filter(|path| path.extension().is_some_and(|ending| ending == "parquet"));
        let tables: Vec<_> = tables.map(|path| std::fs::read(path).unwrap()).collect();
        assert!(!tables.is_empty());
        tables
    }

    pub fn files(&self, below: &str) -> Vec<PathBuf> {
        files(&self.path(below))
    }
}

/// Lists the variables that change what qcpipe or Slurm does. `SLURM_CONF` stays, since it names the cluster to test on.
fn inherited_variables() -> impl Iterator<Item = String> {
    let prefixes = ["QCPIPE_", "SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_", "RAYON_", "CLICOLOR"];
    let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    names.filter(move |name| name != "SLURM_CONF" && prefixes.iter().any(|prefix| name.starts_with(prefix)))
}

/// The library reads this process's variables, which cannot be removed safely. So if there are any, a test of it
/// runs in a new process without them, and this says that it has passed there.
pub fn has_passed_without_variables() -> bool {
    let is_needed = inherited_variables().next().is_some();
    if is_needed {
        let (folder, test) = (Folder::with(""), std::thread::current());
        let mut again = folder.program(std::env::current_exe().unwrap());
        let run = Run(again.args(["--exact", test.name().unwrap()]).output().unwrap());
        assert!(run.text().contains("ok. 1 passed"), "{}{}", run.text(), run.errors());
    }
    is_needed
}

pub fn files(folder: &Path) -> Vec<PathBuf> {
    let paths: BTreeSet<PathBuf> =
        std::fs::read_dir(folder).into_iter().flatten().flatten().map(|item| item.path()).collect();
    paths.into_iter().flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

impl Run {
    #[track_caller]
    pub fn ok(self) -> Self {
        self.exits(0, &[])
    }

    /// Checks the exit code, and that standard error holds each phrase.
    #[track_caller]
    pub fn exits(self, code: i32, phrases: &[&str]) -> Self {
        let errors = self.errors();
        assert_eq!(self.0.status.code(), Some(code), "{errors}");
        assert!(!errors.contains("panicked"), "{errors}");
        phrases.iter().for_each(|phrase| assert!(errors.contains(phrase), "`{phrase}` is not in:\n{errors}"));
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.0.stdout).into()
    }

    pub fn errors(&self) -> String {
        String::from_utf8_lossy(&self.0.stderr).into()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.0.stdout).unwrap()
    }

    pub fn stages(&self, status: &str) -> Vec<Value> {
        self.json()["stages"].as_array().unwrap().iter().filter(|stage| stage["status"] == status).cloned().collect()
    }

    /// Returns the reason of each stage of this name that ran.
    pub fn reasons(&self, stage: &str) -> Vec<String> {
        self.stages("computed")
            .iter()
            .filter(|own| own["stage"] == stage)
            .map(|own| own["reason"].as_str().unwrap().into())
            .collect()
    }

    pub fn computed(&self) -> BTreeSet<String> {
        self.stages("computed").iter().map(|stage| stage["stage"].as_str().unwrap().into()).collect()
    }

    #[track_caller]
    pub fn kept(self, stages: &[&str]) -> Self {
        assert!(stages.iter().all(|stage| crate::golden::STAGES.contains(stage)), "not all of {stages:?} are stages");
        assert!(stages.iter().all(|stage| !self.computed().contains(*stage)), "{:?} ran", self.computed());
        self
    }
}

fn value(field: &Field) -> Value {
    // JSON would turn a NaN into a null, which is a legitimate result.
    let real = |number: f64| if number.is_finite() { number.into() } else { number.to_string().into() };
    match field {
        Field::Double(number) => real(*number),
        Field::Float(number) => real(f64::from(*number)),
        Field::Long(number) => (*number as f64).into(),
        Field::Int(number) => f64::from(*number).into(),
        Field::Bool(flag) => (*flag).into(),
        Field::Str(text) => text.as_str().into(),
        Field::Bytes(bytes) => String::from_utf8_lossy(bytes.data()).into(),
        Field::ListInternal(list) => list.elements().iter().map(value).collect(),
        _ => Value::Null,
    }
}

pub fn rows(path: &Path) -> Vec<Row> {
    let reader = SerializedFileReader::new(std::fs::File::open(path).unwrap()).unwrap();
    let row =
        |row: parquet::record::Row| row.get_column_iter().map(|(name, field)| (name.clone(), value(field))).collect();
    reader.get_row_iter(None).unwrap().map(|item| row(item.unwrap())).collect()
}

/// Reads the metadata in a file's footer.
pub fn footer(path: &Path) -> BTreeMap<String, String> {
    let reader = SerializedFileReader::new(std::fs::File::open(path).unwrap()).unwrap();
    let pairs = reader.metadata().file_metadata().key_value_metadata().unwrap();
    pairs.iter().map(|pair| (pair.key.clone(), pair.value.clone().unwrap_or_default())).collect()
}

/// Reads the red, green and blue levels of a PNG.
pub fn pixels(png: &[u8]) -> Vec<u8> {
    let mut reader = png::Decoder::new(std::io::Cursor::new(png)).read_info().unwrap();
    let mut levels = vec![0; reader.output_buffer_size().unwrap()];
    reader.next_frame(&mut levels).unwrap();
    levels
}

/// Gives an edited file of the cache the checksum of its new bytes.
pub fn reseal(bytes: &mut [u8]) {
    let marker = b"qcpipe-blake3:";
    let seal = bytes.windows(marker.len()).rposition(|window| window == marker).unwrap() + marker.len();
    let checksum = blake3::Hasher::new().update(&bytes[..seal]).update(&bytes[seal + 64..]).finalize().to_hex();
    bytes[seal..seal + 64].copy_from_slice(checksum.as_bytes());
}

pub fn in_tests(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests").join(path)
}

/// Lists the names of the files in `pipelines`.
pub fn built_in_names() -> Vec<String> {
    let paths = files(&in_tests("../pipelines"));
    assert!(!paths.is_empty());
    paths.iter().map(|path| path.file_stem().unwrap().to_str().unwrap().into()).collect()
}

/// The limit only ends a test that would hang; it measures nothing.
#[track_caller]
pub fn wait_until(mut happened: impl FnMut() -> bool) {
    let started = Instant::now();
    while !happened() {
        assert!(started.elapsed() < Duration::from_secs(300), "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

pub fn signal(name: &str, child: &std::process::Child) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {}", child.id())]).status().unwrap().success());
}
