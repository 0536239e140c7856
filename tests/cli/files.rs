//! Tests structures that come from a table of sites.

use crate::support::*;
use std::f64::consts::TAU;

const LISTED: &str = r#"
geometry = { tiling = "file", file = "s.csv", hop_distance = 1.5 }
model = { onsite = "level", hopping = "-1/r" }
observables.s.kind = "states"
"#;

/// Two sites 1.25 apart with the levels ±0.6, so E = ±1, and one far from both.
const DIMER: &str = "x,y,level\n0,0,0.6\n0.75,1,-0.6\n7,0,2.5\n";

#[test]
fn a_table_is_read_as_people_save_it() {
    let lab = Folder::with(LISTED);
    let utf16: Vec<u8> =
        format!("\u{feff}{}", DIMER.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let forms: [&[u8]; 8] = [
        DIMER.as_bytes(),
        "\u{feff}X;Y;level\r\n0;0;0,6\r\n0,75;1;-0,6\r\n7;0;2,5\r\n\r\n".as_bytes(),
        b",x,y,z,level,element\n0,0,0,0,0.6,C\n1,0.75,1,0,-0.6,N\n2,7,0,0,2.5,\"C, sp3\"\n",
        b"# x y level\n0.0e+00 0.0e+00 6.0e-01\n7.5e-01   1.0e+00 -6.0e-01\n7.0e+00 0.0e+00 2.5e+00\n",
        "Measured on Monday\n\nx (Å), y (Å), level\n0, 0, 0.6\n0.75, 1, -0.6\n7, 0, 2.5".as_bytes(),
        b"\"level\",\"y\",\"x\"\n\"0.6\",\"0\",\"0\"\n\"-0.6\",\"1\",\"0.75\"\n\"2.5\",\"0\",\"7\"\n",
        b"x,y,Z,level\n0,0,6,0.6\n0.75,1,14,-0.6\n7,0,6,2.5\n",
        &utf16,
    ];
    for form in forms {
        lab.write("s.csv", form);
        lab.make(&[]);
        assert_covered(&lab.result("s"), "energy", &[-1.0, 1.0, 2.5], 0.0, 1e-9);
    }
}

#[test]
fn the_content_is_in_the_key_and_the_name_is_not() {
    let lab = Folder::with(LISTED);
    lab.write("s.csv", DIMER);
    lab.write("copy.csv", DIMER);
    lab.make(&[]);
    lab.make(&["geometry.file=copy.csv"]).kept(&["sites", "hamiltonian", "eigenstates"]);
    lab.write("s.csv", DIMER.replace("2.5", "3.5"));
    lab.make(&[]);
    assert_covered(&lab.result("s"), "energy", &[-1.0, 1.0, 3.5], 0.0, 1e-9);
}

/// A phase on each bond of a ring, or a field through it, shifts its momenta.
#[test]
fn a_ring_feels_the_phases_of_its_bonds_and_a_field() {
    let lab = Folder::with(LISTED);
    lab.write("s.csv", "x,y\n0,0\n1,0\n1,1\n0,1\n");
    lab.write("b.csv", "from,to,angle\n0,1,0.1\n1,2,0.2\n3,2,-0.3\n3,0,0.4\n");
    let mut levels = [0.0, 1.0, 2.0, 3.0].map(|n| 2.0 * ((TAU * n + 1.0) / 4.0).cos());
    levels.sort_by(f64::total_cmp);
    let phases = "model={ kind = 'blocks', hops = [{ matrix = 'exp(i*angle)', directed = true }] }";
    for model in [phases, &format!("model={{ flux = {} }}", 1.0 / TAU)] {
        lab.make(&["geometry={ tiling = 'file', file = 's.csv', bonds = 'b.csv' }", model]);
        assert_covered(&lab.result("s"), "energy", &levels, 0.0, 1e-9);
    }
}

#[test]
fn the_bonds_of_random_points_are_those_of_a_search_through_all_pairs() {
    let (lab, mut random) = (Folder::with(LISTED), fastrand::Rng::with_seed(5));
    for (axes, side) in [(1, 150.0), (2, 14.0), (3, 7.0)] {
        let points: Vec<Vec<f64>> = (0..200).map(|_| (0..axes).map(|_| random.f64() * side).collect()).collect();
        let line = |point: &Vec<f64>| point.iter().map(f64::to_string).collect::<Vec<_>>().join(",");
        let lines: Vec<String> = points.iter().map(line).collect();
        lab.write("s.csv", format!("{}\n{}", ["x", "y", "z"][..axes].join(","), lines.join("\n")));
        lab.make(&["model={}", "observables.s={ kind = 'trace', kernel = 'E^2', by = 'site' }"]);
        let distance = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
        let bonds = |a: &Vec<f64>| points.iter().filter(|b| distance(a, b) <= 1.5 * 1.001).count() as f64 - 1.0;
        assert_all_close(&numbers(&lab.result("s"), "value"), &points.iter().map(bonds).collect::<Vec<_>>(), 1e-9);
    }
}

#[test]
fn an_error_names_the_row() {
    let lab = Folder::with(LISTED);
    lab.write("s.csv", format!("{DIMER}0.75,1,0\n"));
    lab.try_make("p.toml", &[]).exits(2, &["line 3", "line 5"]);
    lab.write("s.csv", DIMER.replace("0.75", "0.7.5"));
    lab.try_make("p.toml", &[]).exits(2, &["line 3", "`x`"]);
    lab.write("s.csv", format!("{DIMER},,\n9,0,0\n"));
    lab.try_make("p.toml", &[]).exits(2, &["line 5", "empty"]);
    lab.write("s.csv", "x,y,level\n0,Sqrt[3]/2,0\n1,Sqrt[3],0\n");
    lab.try_make("p.toml", &[]).exits(2, &["line 2", "`y`"]);
    lab.write("s.csv", DIMER.replace("2.5", "1O"));
    lab.try_make("p.toml", &[]).exits(2, &["line 4", "there: level"]);
    lab.write("s.csv", "0,1\n0.5,0.5\n0.5,1.5\n");
    lab.try_make("p.toml", &[]).exits(2, &["pandas"]);
    lab.write("s.csv", DIMER);
    lab.try_make("p.toml", &["model.hopping=level"]).exits(2, &["Hermitian", "row 0", "row 1"]);
    lab.write("b.csv", "from,to\n0,1\n1,3\n");
    lab.try_make("p.toml", &["geometry={ tiling = 'file', file = 's.csv', bonds = 'b.csv' }"])
        .exits(2, &["bonds", "line 3"]);
}

#[test]
fn a_bond_listed_both_ways_must_be_hermitian_and_a_column_of_ids_is_not_followed() {
    let lab = Folder::with(
        "geometry = { tiling = 'file', file = 's.csv', bonds = 'b.csv' }\nobservables.s.kind = 'states'\n\
         model = { kind = 'blocks', hops = [{ matrix = 'exp(i*angle)', directed = true }] }",
    );
    lab.write("s.csv", "id,x\n1,0\n2,1\n");
    lab.write("b.csv", "from,to,angle\n0,1,0.3\n1,0,-0.3\n");
    lab.make(&[]).exits(0, &["column `id`"]);
    assert_covered(&lab.result("s"), "energy", &[-1.0, 1.0], 0.0, 1e-9);
    lab.write("b.csv", "from,to,angle\n0,1,0.3\n1,0,0.3\n");
    lab.try_make("p.toml", &[]).exits(2, &["Hermitian", "line 2", "line 3"]);
}
