//! Queries that Polars would misread as they are typed, and `--last`.

use crate::support::*;

#[test]
fn a_query_means_what_sql_says() {
    let folder = Folder::with(SMALL);
    folder.make(&[]);
    let dos = numbers(&folder.result("dos"), "dos");
    let below = |limit: f64| dos.iter().filter(|&&value| value < limit).count();
    assert!(0 < below(1e-3) && below(1e-3) < below(1.0) && below(1.0) < dos.len());
    let cases = [
        ("SELECT count(*) FROM dos WHERE dos < 1e-3", below(1e-3)),
        ("SELECT count(*) FROM dos WHERE dos BETWEEN -1E+2 AND 1e0 AND 'it''s 1e-3' <> 'it''s 1.0e-3'", below(1.0)),
        ("SELECT count(*) FROM dos WHERE dos < 100000000000000000000 AND zeeman IN (8e-1, -1e0)", 91),
        ("WITH dos AS (SELECT * FROM dos WHERE dos < 1e-3) SELECT count(*) FROM dos", below(1e-3)),
        ("WITH dos AS (SELECT * FROM dos WHERE dos < 1) SELECT count(*) FROM dos WHERE dos.dos < 0.001", below(1e-3)),
        ("WITH a AS (SELECT * FROM hall), hall AS (SELECT * FROM dos) SELECT count(*) FROM a", 2),
        (
            "WITH a AS (SELECT * FROM dos), a2 AS (WITH a AS (SELECT * FROM hall) SELECT * FROM a) SELECT count(*) FROM a",
            182,
        ),
        ("SELECT count(*) FROM (WITH dos AS (SELECT * FROM hall) SELECT * FROM dos) AS few CROSS JOIN dos", 2 * 182),
        ("WITH t(x) AS (SELECT zeeman FROM hall) SELECT count(*) FROM dos WHERE zeeman IN (SELECT x FROM t)", 182),
        ("SELECT count(*) FROM dos WHERE zeeman IN (0.8, -1)", 91),
        ("SELECT count(*) FROM dos WHERE pow(2, 40) > 1e12 AND dos < pow(10, -3)", below(1e-3)),
        ("SELECT count(*) FROM (SELECT zeeman FROM dos GROUP BY zeeman HAVING count(*) - 100 < 0) AS both", 2),
        ("SELECT count(*) FROM mesh JOIN bounds USING (tiling)", 28),
        ("SELECT count(*) FROM (SELECT DISTINCT * FROM sectors)", 8),
    ];
    let ask = |sql| folder.run(&["query", "p.toml", sql, "--format", "csv"]).ok().text();
    for (sql, count) in cases {
        assert_eq!(ask(sql).lines().nth(1), Some(count.to_string().as_str()), "{sql}");
    }
    assert_eq!(ask("WITH hall AS (SELECT zeeman + 1 AS x FROM hall) SELECT hall.* FROM hall LIMIT 1"), "x\n1.0\n");
    let fewer = format!("d\n-{}\n", below(1.0) - below(1e-3));
    assert_eq!(ask("SELECT count(*) FILTER (WHERE dos < 1e-3) - count(*) FILTER (WHERE dos < 1) AS d FROM dos"), fewer);
    assert_eq!(ask("SELECT sum(dos < 1e-3) - sum(dos < 1) AS d FROM dos"), fewer);
    assert_eq!(ask("SELECT count(*), count(DISTINCT zeeman) FROM dos"), "len,zeeman\n182,2\n");
    assert_eq!(
        ask("SELECT zeeman, count(*) AS n FROM dos GROUP BY 1 ORDER BY n, zeeman"),
        "zeeman,n\n0.0,91\n0.8,91\n"
    );
    assert_eq!(ask("SELECT row_number() OVER (ORDER BY zeeman) - 2 AS n FROM hall"), "n\n-1\n0\n");
    assert!(ask("DESCRIBE dos").contains("\nuncertainty,f64\n"));
    for (sql, cause) in [
        ("SELECT sum(1) FROM dos", "count(*)"),
        ("SELECT avg(dos) OVER (ORDER BY energy) FROM dos", "sum / count"),
        ("SELECT stddev(dos) OVER w FROM dos WINDOW w AS (ORDER BY energy)", "sum / count"),
        ("SELECT energy, COLUMNS('chern') FROM dos", "matches no column"),
        ("SELECT min(dos), max(dos) FROM dos", "with AS"),
        ("SHOW COLUMNS FROM dos", "DuckDB"),
    ] {
        folder.run(&["query", "p.toml", sql]).exits(2, &[cause]);
    }
    assert_eq!(ask("SELECT COLUMNS('til') FROM bounds"), "tiling\nammann-beenker\n");
    assert_eq!(ask("SELECT min(m.tiling) AS t FROM mesh m"), "t\nammann-beenker\n");
}

#[test]
fn last_reads_what_the_last_make_made() {
    let folder = Folder::with(SMALL);
    let count = || folder.run(&["query", "p.toml", "--last", "SELECT count(*) AS n FROM dos", "--format", "csv"]);
    count().exits(1, &["no finished make"]);
    folder.make(&[]);
    folder.run(&["make", "p.toml", "dos", "--set", "basis.depth=1", "--set", "observables.dos.energy=0"]).ok();
    folder.try_make("p.toml", &["basis.depth=-1"]).exits(2, &[]);
    folder.run(&["converge", "p.toml", "dos"]).ok();
    assert_eq!(count().exits(0, &["--set basis.depth=1"]).text(), "n\n2\n");
    let path = |arguments: &[&str]| folder.run(&[&["path", "p.toml", "moments"], arguments].concat()).ok().text();
    assert_eq!(path(&["--last"]), path(&["--set", "basis.depth=1", "--observable", "dos"]));
    assert_eq!(path(&["--last", "--set", "basis.depth=2"]), path(&[]));
    folder.write("p.toml", SMALL.replace("[0.0, 0.8]", "[0.0]"));
    assert_eq!(count().exits(0, &["edited since"]).text(), "n\n2\n");
}
