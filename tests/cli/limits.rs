//! Input that is merely large works or is refused, under a cap on memory and on processor time.

use crate::support::*;

/// The cap on time only ends a run that would go on and on; it measures nothing.
fn capped(folder: &Folder, megabytes: usize, arguments: &[&str]) -> Run {
    let script = format!("ulimit -d {}; ulimit -t 200; exec \"$0\" \"$@\" --jobs 1", 1000 * megabytes);
    Run(folder.program("sh").args(["-c", &script, BINARY]).args(arguments).output().unwrap())
}

fn joined(count: usize, between: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(between)
}

#[test]
fn a_long_query_is_answered_or_refused() {
    let folder = Folder::with(SMALL);
    folder.make(&[]);
    let ask = |sql: &str| capped(&folder, 800, &["query", "p.toml", sql, "--format", "csv"]);
    let count = |from: String| format!("SELECT count(*) AS n FROM {from}");
    let sum = |n: usize| count(format!("hall WHERE {} > {}", joined(n, "+", |_| "zeeman".into()), n / 2));
    let either = |n| count(format!("hall WHERE {}", joined(n, " OR ", |i| format!("zeeman = {i}"))));
    let case =
        |n| count(format!("hall WHERE CASE {} END = 1", joined(n, " ", |i| format!("WHEN zeeman = {i} THEN 1"))));
    let union = |n| count(format!("({}) AS u", joined(n, " UNION ALL ", |_| "SELECT zeeman FROM hall".into())));
    let chain = |n: usize, next: &str| {
        let tables = joined(n, ", ", |i| format!("t{} AS ({})", i + 1, next.replace('@', &format!("t{i}"))));
        format!("WITH t0 AS (SELECT zeeman FROM hall), {tables} {}", count(format!("t{n}")))
    };
    let among = count(format!("hall WHERE zeeman IN ({})", joined(10_000, ",", |i| format!("-{i}"))));
    let (plain, doubled) = ("SELECT * FROM @", "SELECT * FROM @ UNION ALL SELECT * FROM @");
    let answered = [sum(499), either(499), case(100), among, union(100), chain(100, plain), chain(5, doubled)];
    for (sql, rows) in answered.iter().zip([1, 1, 1, 1, 200, 2, 64]) {
        assert_eq!(ask(sql).ok().text(), format!("n\n{rows}\n"));
    }
    for sql in [sum(5000), either(5000), case(3000), union(3000), chain(2000, plain), chain(40, doubled)] {
        ask(&sql).exits(2, &["limit of 500"]);
    }
    // No rule counts this chain, so it reaches the end of the stack.
    ask(&format!("SELECT zeeman{} FROM hall", "::int".repeat(20_000))).exits(2, &["nested too deeply"]);
}

#[test]
fn a_join_that_cannot_fit_is_refused() {
    let folder = Folder::with(SMALL);
    folder.make(&[]);
    let ask = |sql: &str| capped(&folder, 800, &["query", "p.toml", sql, "--format", "csv"]);
    ask("SELECT * FROM moments a CROSS JOIN moments b").exits(2, &["a cross join of", "of memory"]);
    assert_eq!(ask("SELECT a.n FROM moments a CROSS JOIN moments b LIMIT 3").ok().text().lines().count(), 4);
    let hidden = "SELECT * FROM moments a JOIN moments b USING (tiling)";
    ask(hidden).exits(2, &["this query needs more"]);
    Run(folder.command(&["query", "p.toml", hidden]).env("QCPIPE_MEMORY", "300MB").output().unwrap())
        .exits(2, &["this query needs more than the 270.0 MB"]);
}

#[test]
fn jobs_limits_the_threads_of_polars() {
    let folder = Folder::with(SMALL);
    folder.make(&[]);
    // The answer is more than a pipe holds, so the process waits with all its threads until it is read.
    let threads = |jobs: &str| {
        let mut query =
            folder.command(&["query", "p.toml", "SELECT * FROM moments ORDER BY mu", "-j", jobs]).spawn().unwrap();
        std::io::Read::read_exact(query.stdout.as_mut().unwrap(), &mut [0]).unwrap();
        let inner = std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", query.id())).unwrap();
        let tasks = std::fs::read_dir(format!("/proc/{}/task", inner.trim())).unwrap();
        let names = tasks.filter_map(|task| std::fs::read_to_string(task.unwrap().path().join("comm")).ok());
        let count = names.filter(|name| name.starts_with("polars-")).count();
        Run(query.wait_with_output().unwrap()).ok();
        count
    };
    assert_eq!([threads("1"), threads("3")], [1, 3]);
}

const TWISTS: &str = r#"
geometry = { tiling = "twisted-graphene", twist = 20 }
basis = { shells = 1 }
mesh = { kind = "torus", divisions = 3 }
moments = { order = 16 }
observables.t = { kind = "trace", kernel = "E^4" }
observables.both = { kind = "compare", of = ["t"] }
sweep."geometry.twist" = { from = 10, to = 30, step = 0.0625 }
"#;

#[test]
fn a_long_sweep_is_planned_in_little_memory_or_refused() {
    let folder = Folder::with(TWISTS);
    let plan = |megabytes, step: &str| {
        capped(
            &folder,
            megabytes,
            &["make", "p.toml", "--dry-run", "--set", &format!("sweep.geometry.twist.step={step}")],
        )
    };
    // The geometries of these 2,001 twists alone would take more.
    assert!(plan(180, "0.01").ok().text().contains("twisted-graphene (2001 times)"));
    for megabytes in [100, 600] {
        plan(megabytes, "0.0004").exits(2, &["sweep", "of memory", "in several parts"]);
    }
}

/// Its first points are forgotten long before they are evaluated.
#[test]
fn a_long_sweep_gives_what_its_points_give_alone() {
    let folder = Folder::with(TWISTS);
    let cold = folder.make(&[]);
    let rows = folder.result("t");
    assert!(rows.len() == 321 && cold.stages("cached").is_empty() && cold.reasons("geometry").len() == 321);
    assert!(cold.errors().lines().filter(|line| line.starts_with("moments ")).count() == 1, "{}", cold.errors());
    assert_eq!(folder.run(&["path", "p.toml", "moments"]).ok().text().lines().count(), 321);
    folder.run(&["cache", "gc", "--keep", "p.toml"]).ok();
    assert!(folder.make(&[]).computed().is_empty());
    folder.make(&["observables.t.kernel=E^2"]).kept(&["geometry", "basis", "moments", "average"]);
    for point in [0, 160, 320] {
        let alone = Folder::with(TWISTS);
        alone.make(&[&format!("geometry.twist={}", 10.0 + 0.0625 * point as f64)]);
        assert_eq!(alone.result("t")[..], rows[point..=point]);
    }
}

#[test]
fn five_thousand_pairs_of_hops_meet_the_sum_rule() {
    let all = (0..60).flat_map(|x| (-60..60).map(move |y| [x, y]));
    let hops: Vec<[i32; 2]> = all.filter(|&hop| hop > [0, 0]).take(5000).collect();
    let amplitude = |[x, y]: [i32; 2]| (-f64::from(x).hypot(f64::from(y)) / 2.0).exp();
    let terms = joined(5000, ",\n", |i| format!("{{ hop = {:?}, matrix = {:e} }}", hops[i], amplitude(hops[i])));
    let folder = Folder::with(&format!(
        "geometry = {{ tiling = 'square', hops = {hops:?} }}\nmodel = {{ kind = 'blocks', hops = [{terms}] }}\n\
         mesh = {{ kind = 'torus', divisions = 120 }}\naccuracy.check = false\nobservables.t = {{ kind = 'trace', kernel = 'E^2' }}"
    ));
    capped(&folder, 400, &["make", "p.toml", "--out", "out"]).ok();
    let exact: f64 = hops.iter().map(|&hop| 2.0 * amplitude(hop).powi(2)).sum();
    assert_close(numbers(&folder.result("t"), "value")[0], exact, 1e-10);
    folder.try_make("p.toml", &["geometry.hop_distance=100"]).exits(2, &["limit of 10000 pairs"]);
}

#[test]
fn thousands_of_hops_on_a_tiling_are_estimated_or_refused_without_cutting_its_window() {
    let folder = Folder::with(
        "geometry = { tiling = 'ammann-beenker', hop_distance = 25 }\nobservables.t = { kind = 'trace', kernel = 'E^2' }\n\
         model = { kind = 'blocks', hops = [{ length = 1, matrix = -1 }] }",
    );
    capped(&folder, 4000, &["make", "p.toml"]).exits(2, &["a basis of about", "of memory"]);
    let chain = ["geometry.tiling=fibonacci", "geometry.hop_distance=1800"].map(|own| ["--set", own]).concat();
    let planned = capped(&folder, 20_000, &[&["make", "p.toml", "--dry-run"], &chain[..]].concat()).ok();
    assert!(planned.text().contains("stages would run"));
}

#[test]
fn a_length_that_takes_several_shells_says_so() {
    let folder = Folder::with(
        "geometry = { tiling = 'chain', hops = [[1], [2000], [2001]] }\nobservables.t = { kind = 'trace', kernel = 'E^2' }\n\
         model = { kind = 'blocks', hops = [{ length = 2000, matrix = 1 }] }\nmesh = { kind = 'torus', divisions = 4099 }",
    );
    assert!(folder.make(&[]).errors().contains("`length = 2000` also takes the hop [2001]"));
    let apart = folder.make(&["model.hops=[{ length = 2000, matrix = 1 }, { length = 2001, matrix = 0 }]"]);
    assert!(!apart.errors().contains("also takes"));
    assert_close(numbers(&folder.result("t"), "value")[0], 2.0, 1e-9);
}

#[test]
fn a_later_point_of_a_long_sweep_is_no_change_to_an_earlier_one() {
    let folder = Folder::with(TWISTS);
    folder.make(&[]);
    std::fs::remove_dir_all(folder.path("cache/packs")).unwrap();
    let again = folder.make(&[]);
    assert!(again.reasons("moments").len() > 64 && !again.errors().contains('→'), "{}", again.errors());
}

#[test]
fn a_zone_in_three_dimensions_has_its_own_default() {
    let folder = Folder::with(
        "geometry.tiling = 'icosahedral'\nmodel.kind = 'vertex'\nmesh.kind = 'pbz'\nobservables.dos.kind = 'dos'",
    );
    let mesh = |settings: &[&str]| {
        let arguments = ["make", "p.toml", "--dry-run", "--json", "--set", "basis.depth=0", "--set", "moments.order=8"];
        let planned = folder.run(&[&arguments[..], settings].concat()).ok().stages("planned");
        planned.into_iter().find(|stage| stage["stage"] == "mesh").unwrap()["key"].clone()
    };
    assert_eq!(mesh(&[]), mesh(&["--set", "mesh.divisions=6"]));
    assert_ne!(mesh(&[]), mesh(&["--set", "mesh.divisions=7"]));
}

#[test]
fn a_dry_run_counts_the_peaks_the_cells_and_the_searches() {
    let seconds = |pipeline: &str, setting: &str, stage: &str| {
        let planned =
            Folder::with("").run(&["make", pipeline, "--dry-run", "--json", "--set", setting]).ok().stages("planned");
        let own = planned.iter().filter(|own| own["stage"] == stage);
        own.map(|own| own["estimate"]["seconds"].as_f64().unwrap()).sum::<f64>()
    };
    let peaks = |radius| format!("observables={{ d = {{ kind = 'diffraction', radius = {radius} }} }}");
    for (pipeline, [small, large], stage) in [
        ("diffraction", [peaks(30), peaks(150)], "observable"),
        ("diffraction", [peaks(30), peaks(150)], "picture"),
        ("confined_states", [4, 64].map(|depth| format!("basis.depth={depth}")), "picture"),
        ("confined_states", [1.0, 0.02].map(|tolerance| format!("accuracy.tolerance={tolerance}")), "numerics"),
    ] {
        assert!(seconds(pipeline, &large, stage) > 5.0 * seconds(pipeline, &small, stage), "{large}");
    }
}
