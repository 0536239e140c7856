//! The commands around `make`, and the shipped pipelines.

use crate::support::*;
use std::path::Path;

/// Run with `BLESS=1` after a deliberate addition. Nothing may be taken away.
#[test]
fn the_help_is_as_released() {
    let (folder, path) = (Folder::with(""), in_tests("fixtures/help.txt"));
    let commands = [
        "",
        "make",
        "converge",
        "list",
        "init",
        "schema",
        "dag",
        "path",
        "query",
        "cache ls",
        "cache verify",
        "cache rewrite",
        "cache gc",
        "shards",
        "worker",
        "completions",
    ];
    let help = commands
        .map(|command| folder.run(&command.split_whitespace().chain(["--help"]).collect::<Vec<_>>()).ok().text())
        .join("\n");
    if std::env::var_os("BLESS").is_some() {
        std::fs::write(&path, &help).unwrap();
    }
    assert_eq!(help, std::fs::read_to_string(path).unwrap());
    assert!(folder.run(&["completions", "bash"]).ok().text().contains("--dry-run"));
}

#[test]
fn every_shipped_pipeline_is_listed_and_plans() {
    let folder = Folder::with("");
    let listed = folder.run(&["list"]).ok().text();
    for name in &built_in_names() {
        assert!(listed.lines().any(|line| line.starts_with(&format!("{name}  "))), "{name} is not built in");
        assert!(!folder.run(&["make", name, "--dry-run", "--json"]).ok().stages("planned").is_empty());
    }
}

#[test]
fn init_makes_a_copy_that_takes_precedence_and_never_overwrites() {
    let folder = Folder::with("");
    folder.run(&["init", "dos"]).ok();
    let read = |name: &str| std::fs::read_to_string(folder.path(&format!("pipelines/{name}"))).unwrap();
    let schema = read("dos.toml").lines().next().unwrap().strip_prefix("#:schema ").map(read);
    assert_eq!(schema, Some(folder.run(&["schema"]).ok().text()));
    folder.run(&["make", "dos", "--dry-run"]).ok();
    folder.write("pipelines/dos.toml", SMALL);
    folder.run(&["init", "dos"]).exits(2, &["exists already"]);
    folder.run(&["init", "dos", "--as", "../mine"]).exits(2, &["cannot name"]);
    assert!(folder.run(&["list"]).ok().text().contains("A small scan"));
    assert!(folder.run(&["make", "dos"]).ok().text().contains("results/dos/report.html"));
    assert!(folder.path("results/dos/hall.parquet").exists());
}

#[test]
fn path_query_and_dag_see_what_make_stored() {
    let folder = Folder::with(SMALL);
    folder.run(&["path", "p.toml", "moments"]).exits(1, &["qcpipe make"]);
    assert!(!folder.run(&["dag", "p.toml"]).ok().text().contains("cached"));
    folder.make(&[]);
    assert!(!folder.run(&["dag", "p.toml"]).ok().text().contains("planned"));
    assert!(folder.run(&["dag", "p.toml", "--mermaid"]).ok().text().contains("s1 --> s2"));
    assert!(folder.run(&["dag", "p.toml", "--dot"]).ok().text().contains("s1 -> s2;"));
    let shards = folder.run(&["path", "p.toml", "moments"]).ok().text();
    assert_eq!(
        shards.lines().map(|path| rows(Path::new(path)).len()).collect::<Vec<_>>(),
        [8 * 256, 8 * 256, 8 * 256, 4 * 256]
    );
    folder.run(&["path", "p.toml", "moment"]).exits(2, &["did you mean `moments`"]);

    let query = |sql, format| folder.run(&["query", "p.toml", sql, "--format", format]);
    let states = "SELECT s.zeeman, sum(m.weight * m.mu) AS states FROM moments m JOIN sectors s ON m.\"set\" = s.\"set\" \
                  WHERE m.n = 0 AND s.observable = 'dos' GROUP BY s.zeeman ORDER BY zeeman";
    let answer = query(states, "json").ok().json();
    assert_all_close(
        &[&answer[0]["states"], &answer[1]["states"], &answer[1]["zeeman"]].map(|value| value.as_f64().unwrap()),
        &[6.0, 6.0, 0.8],
        1e-12,
    );
    assert_eq!(
        query("WITH t AS (SELECT * FROM dos) SELECT count(*) AS n, 'a,b' AS text FROM t", "csv").ok().text(),
        "n,text\n182,\"a,b\"\n"
    );
    assert_eq!(query("SELECT * FROM hall", "table").ok().text().lines().count(), 3);
    for stage in [
        "geometry",
        "structure_factors",
        "basis",
        "mesh",
        "mesh_images",
        "correlation_moments",
        "correlation_average",
        "observable",
    ] {
        assert!(
            folder.run(&["query", "p.toml", &format!("SELECT * FROM {stage} LIMIT 1"), "--format", "json"]).ok().json()
                [0]
            .is_object()
        );
    }
    assert_eq!(
        query("WITH mesh AS (SELECT zeeman / 0.0 AS x FROM hall) SELECT * FROM mesh", "csv").ok().text(),
        "x\nNaN\ninf\n"
    );
    assert_eq!(query("SELECT count(*) AS n FROM mesh WHERE point < 5", "csv").ok().text(), "n\n5\n");
    assert_eq!(
        query("SELECT count(*) AS n FROM (SELECT * FROM hall UNION ALL SELECT * FROM hall)", "csv").ok().text(),
        "n\n4\n"
    );
    let commented = "WITH /* one */ t (x) AS (SELECT zeeman FROM hall) SELECT max(x) AS x FROM t -- with hall as (";
    assert_eq!(query(commented, "csv").ok().text(), "x\n0.8\n");
    assert_eq!(query("SELECT COLUMNS('^til.*$') FROM bounds", "csv").ok().text(), "tiling\nammann-beenker\n");
    assert!(["\nhall\n", "\nmoments\n"].iter().all(|name| query("SHOW TABLES", "csv").ok().text().contains(name)));
    query("SELECT * FROM read_csv('p.toml')", "table").exits(2, &[]);
    query("SELECT * FROM hal", "table").exits(2, &["did you mean `hall`"]);
    query("SELECT nothing FROM hall", "table").exits(2, &["nothing"]);
    query("SELEKT", "table").exits(2, &["query failed"]);
}

#[test]
fn converge_names_what_limits_the_accuracy() {
    let folder = Folder::with("");
    let limit = |settings: &[&str]| {
        let settings = ["geometry.tiling=AB"].iter().chain(settings).flat_map(|setting| ["--set", setting]);
        let verdict = Run(folder.command(&["converge", "dos", "--json"]).args(settings).output().unwrap()).ok().json();
        verdict["observables"][0]["limited_by"].as_str().unwrap().to_owned()
    };
    assert_eq!(limit(&["basis.depth=1"]), "basis");
    assert_eq!(limit(&["mesh.divisions=2"]), "mesh");
    assert_eq!(limit(&["moments.order=30"]), "order");
    assert_eq!(limit(&["basis.depth=4", "mesh={ kind = \"pbz\", epsilon = 0.28, divisions = 24 }"]), "zone");
    folder.try_make("dos", &["geometry.tiling=AB", "basis.depth=3"]).ok().kept(&["moments"]);
}

/// One more shell would catch little more of so short a hopping, and so would hide most of the error.
#[test]
fn converge_takes_as_many_shells_as_the_hopping_needs() {
    let folder = Folder::with(
        r#"
model = { hopping = "6*exp(-(r^2 - dz^2)/(2*0.08^2))" }
basis.shells = 2
mesh = { kind = "torus", divisions = 4 }
moments.order = 8
observables.square = { kind = "trace", kernel = "E^2" }
geometry.tiling = "moire"
geometry.sheets = [
  { lattice = [[3, 0], [0, 3]], hops = [{ cell = [1, 0], value = -1 }] },
  { lattice = [[3.3, 0], [0, 3.3]], height = 1, twist = 11, hops = [{ cell = [1, 0], value = -1 }] },
]
"#,
    );
    folder.make(&[]);
    let exact = 2.0 + 2.0 * 36.0 * std::f64::consts::PI * 0.08 * 0.08 / (3.0 * 3.0 + 3.3 * 3.3);
    let error = exact - numbers(&folder.result("square"), "value")[0];
    let verdict = folder.run(&["converge", "p.toml", "--json"]).ok().json();
    let basis = &verdict["observables"][0]["refinements"][0];
    assert_eq!(basis["refined"], "basis");
    assert_close(basis["change"].as_f64().unwrap(), error, 0.2 * error);
}

#[test]
fn errors_are_measured_row_by_row_or_refused() {
    let observables = r#"[observables.fine]
kind = "trace"
kernel = "E^2"
[observables.scaled]
kind = "trace"
kernel = "E^2"
sweep = { "model.hopping" = [2, 3] }
[observables.error]
kind = "error"
of = "scaled"
reference = "fine"
"#;
    let folder = Folder::with(&format!("geometry.tiling = \"square\"\nmodel.kind = \"vertex\"\n{observables}"));
    folder.make(&[]);
    assert_all_close(&numbers(&folder.result("error"), "error"), &[12.0, 32.0], 1e-9);
    folder.try_make("p.toml", &["model.hopping=[2, 2]"]).exits(2, &["twice"]);
    let densities =
        ["observables.fine={ kind = \"dos\", energy = 1 }", "observables.scaled={ kind = \"dos\", energy = [1, 2] }"];
    folder.try_make("p.toml", &densities).exits(2, &["rows that the reference lacks"]);
    folder.make(&["observables.fine.mesh={ kind = \"torus\" }", "mesh.kind=pbz"]).exits(0, &["does not reach", "fine"]);
}

#[test]
fn a_swept_column_has_the_unit_of_its_key_whatever_its_name() {
    let folder = Folder::with(
        r#"geometry.tiling = "AB"
model = { kind = "blocks", parameters = { energy = 1 }, hops = [{ length = 1, matrix = "energy" }] }
basis = { kind = "cells", depth = 0 }
observables.edges = { kind = "tiling", sweep = { "observables.edges.radius" = 2 } }
observables.t = { kind = "trace", kernel = "E^2", sweep = { "mesh.radius" = 2 }, mesh = { kind = "polygon", divisions = 1 } }
sweep = { "geometry.shift" = [[0.1, 0]], "model.parameters.energy" = [1, 2] }
"#,
    );
    folder.make(&[]);
    let units = |name: &str| {
        serde_json::from_str::<Row>(&footer(&folder.path(&format!("out/{name}.parquet")))["units"]).unwrap()
    };
    assert_eq!(units("t"), Row::from([("radius".into(), "1 / tile edge".into())]));
    assert!(units("edges")["radius"] == "tile edges" && !units("edges").contains_key("shift"));
    assert!(!std::fs::read_to_string(folder.path("out/t.svg")).unwrap().contains("eV"));
}

#[test]
fn the_report_tells_a_value_that_was_given_from_one_left_out() {
    let folder = Folder::with("geometry.tiling = 'square'\nmoments.order = 1024\nobservables.dos.kind = 'dos'\n");
    folder.make(&["sweep.basis.depth=[6]", "observables.dos.width=0.1"]);
    let report = std::fs::read_to_string(folder.path("out/report.html")).unwrap();
    let origin = |key: &str| report.split(&format!("<td>{key}</td>")).nth(1).unwrap().split(['<', '>']).nth(6).unwrap();
    assert_eq!(["moments.order", "basis.depth", "observable.width"].map(origin), ["given"; 3]);
    assert_eq!(["moments.margin", "mesh.divisions", "basis.kind", "model.e_s"].map(origin), ["default"; 4]);
}

/// Every kind of observable, on every shape of sweep that changes how it is drawn.
#[test]
fn every_observable_gets_its_pictures_and_a_place_in_the_report() {
    let folder = Folder::with(include_str!("../fixtures/gallery.toml"));
    for sweep in GALLERY_SWEEPS {
        folder.make(&[sweep]);
        let report = std::fs::read_to_string(folder.path("out/report.html")).unwrap();
        let tables: Vec<_> =
            folder.files("out").into_iter().filter(|path| path.extension().unwrap() == "parquet").collect();
        assert_eq!(
            [tables.len(), report.matches("src=\"data:image/").count(), report.matches("src=").count()],
            [29; 3]
        );
        for table in tables {
            let svg = std::fs::read_to_string(table.with_extension("svg")).unwrap();
            assert!(svg.contains("<text") && !svg.contains("2147483647"), "{table:?}");
            let pixels = pixels(&std::fs::read(table.with_extension("png")).unwrap());
            assert!(pixels.iter().filter(|&&level| level < 128).count() > 3000, "{table:?} is blank");
        }
    }
}

#[test]
fn the_log_has_a_line_for_each_stage_and_a_reason_only_for_a_rerun() {
    let folder = Folder::with(SMALL);
    let lines = |settings: &[&str]| {
        let log = folder
            .make(&[&["sweep={ 'model.e_s' = [-1, -2, -3] }", "observables.hall={ kind = 'dos' }"], settings].concat())
            .errors();
        log.lines().filter(|line| line.starts_with("moments ")).map(String::from).collect::<Vec<_>>()
    };
    let (cold, again) = (lines(&[]), lines(&["basis.depth=1"]));
    assert!(cold.len() == 1 && cold[0].ends_with("ammann-beenker (3 times)"), "{cold:?}");
    assert!(again.len() == 1 && again[0].ends_with("(3 times): basis.depth 2 → 1"), "{again:?}");
}

#[test]
fn without_pictures_the_tables_are_written_and_no_old_picture_stays() {
    let folder = Folder::with(SMALL);
    folder.make(&[]);
    let (old, wider) = (folder.results(), "observables.dos.width=0.3");
    folder.run(&["make", "p.toml", "--json", "--out", "out", "--set", wider, "--no-pictures"]).ok().kept(&["picture"]);
    assert_eq!(folder.files("out"), ["out/dos.parquet", "out/hall.parquet"].map(|name| folder.path(name)));
    let new = folder.results();
    folder.make(&[wider]);
    assert!(new != old && new == folder.results());
}
