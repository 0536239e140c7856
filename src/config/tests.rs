use super::catalogue::BUILT_IN;
use super::{Document, Pipeline, Source, kernel_table, text, value};
use qcpipe_base::{ErrorKind, Result};
use qcpipe_physics::observables::trace::Kernel;
use qcpipe_store::key::content_hash;

const CLEAN: &str = r#"# Schrödinger
[geometry]
tiling = "ammann-beenker"
[model]
kind = "sp"
e_p = -2.3
spin_orbit = 1.0
[observables.chern]
kind = "chern"
fillings = ["5/6"]
[sweep]
"model.zeeman" = [0.0, 1.0]
"geometry.tiling" = ["penrose", "ammann-beenker"]
"#;

fn load(bytes: &[u8], overrides: &[&str]) -> Result<Pipeline> {
    let source = Source::from_text("test", &text::decode(bytes));
    Pipeline::new(Document::parse(source, &overrides.iter().map(|text| text.to_string()).collect::<Vec<_>>())?)
}

/// Returns the identifiers of everything that a result can depend on.
fn meaning(pipeline: &Pipeline) -> Vec<String> {
    let crate::config::study::Body::Direct(sweep) = &pipeline.studies[0].body else {
        panic!("the first study is direct")
    };
    let ids = sweep
        .setups
        .iter()
        .flat_map(|s| [&s.geometry.id, &s.model.id, &s.basis.id, &s.mesh.id, &s.moments.id, &s.observable.id]);
    ids.cloned().chain([content_hash(&sweep.beside(&[]).0).to_string()]).collect()
}

#[test]
fn any_mix_of_spellings_and_encodings_means_the_same() {
    let spellings = [
        ("\"penrose\"", "\"Penrose\""),
        ("\"ammann-beenker\"]", "\"AB\"]"),
        ("= \"ammann-beenker\"", "= \"Ammann–Beenker\""),
        ("\"5/6\"", "0.8333"),
        ("1.0", "1"),
        ("[0.0,", "[-0.0,"),
        ("-2.3", "\u{2212}23e\u{2212}1"),
        ("e_p =", "E_p\u{a0}="),
        ("kind = \"sp\"", "kind = \"SP\"\ne_s = 0.7\nzeeman_direction = [0, 0, 3]"),
        ("\"model.zeeman\"", "model.zeeman"),
        ("[model]", "phason = [0, 0, 0, 0]\n[Model]"),
        ("\"chern\"", "“chern”"),
        ("\n", "\r\n"),
    ];
    let expected = meaning(&load(CLEAN.as_bytes(), &["geometry.tiling=ab"]).unwrap());
    let mut rng = fastrand::Rng::with_seed(11);
    for _ in 0..300 {
        let text =
            spellings.iter().filter(|_| rng.bool()).fold(CLEAN.to_owned(), |text, (from, to)| text.replace(from, to));
        let marked = format!("{}{text}", if rng.bool() { "\u{feff}" } else { "" });
        let (legacy, _, is_lossy) = encoding_rs::WINDOWS_1252.encode(&text);
        let bytes: Vec<u8> = match rng.usize(..4) {
            0 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            1 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            2 if !is_lossy => legacy.into(),
            _ => marked.into(),
        };
        assert_eq!(meaning(&load(&bytes, &["geometry.tiling=Ammann Beenker"]).unwrap()), expected, "{text}");
    }
    let respelled = CLEAN.replace("\"ammann-beenker\"]", "\"AB\"]");
    assert_eq!(meaning(&load(respelled.as_bytes(), &[]).unwrap()), meaning(&load(CLEAN.as_bytes(), &[]).unwrap()));
}

#[test]
fn mangled_pipelines_give_errors_and_never_panics() {
    let values = [
        "nan",
        "-1",
        "0",
        "1e308",
        "\"\"",
        "[]",
        "[[]]",
        "{}",
        "true",
        "[1, 2]",
        "\"1/0\"",
        "{ from = 1 }",
        "1979-05-27",
        "[{}]",
    ];
    let (mut rng, mut refused) = (fastrand::Rng::with_seed(12), 0);
    for _ in 0..1500 {
        let mut lines: Vec<String> = BUILT_IN[rng.usize(..BUILT_IN.len())].1.lines().map(String::from).collect();
        let line = rng.usize(..lines.len());
        lines[line] = match (lines[line].split_once('='), rng.usize(..4)) {
            (Some((key, _)), 1..) => format!("{key}= {}", values[rng.usize(..values.len())]),
            _ => lines[line].chars().filter(|_| rng.usize(..12) > 0).collect(),
        };
        if let Err(error) = load(lines.join("\n").as_bytes(), &[]) {
            assert!(error.kind == ErrorKind::Input && (error.key.is_some() || error.excerpt.is_some()), "{error:?}");
            refused += 1;
        }
    }
    assert!(refused > 500);
}

#[test]
fn a_key_with_one_letter_more_is_never_ignored() {
    for (name, text) in BUILT_IN {
        for (place, _) in
            text.match_indices(" = ").filter(|(place, _)| !text[..*place].rsplit('\n').next().unwrap().contains('#'))
        {
            // An operator's name is the user's own, and is looked up when its observable is planned.
            if text[..place].rsplit("\n[").next().unwrap().starts_with("model.operators]") {
                continue;
            }
            let end = place - usize::from(text[..place].ends_with('"'));
            assert!(
                load(format!("{}q{}", &text[..end], &text[end..]).as_bytes(), &[]).is_err(),
                "{name} at {}",
                &text[..place]
            );
        }
    }
}

#[test]
fn ranges_hold_both_ends_and_typed_decimals() {
    let values = |text: &str| value::numbers("key", &text.parse().unwrap()).unwrap();
    assert_eq!(
        values("{ from = -1.0, to = 1.0, step = 0.02 }"),
        (-50..=50).map(|i| f64::from(i) / 50.0).collect::<Vec<_>>()
    );
    assert_eq!(values("{ from = 0, to = 1, step = 0.3 }"), [0.0, 0.3, 0.6, 0.9, 1.0]);
    assert_eq!(values("{ from = 3e-7, to = 1e-7, step = -1e-7 }"), [3e-7, 2e-7, 1e-7]);
    assert_eq!(values("2"), [2.0]);
}

#[test]
fn set_pins_sweeps_and_a_new_kind_drops_the_old_keys() {
    let scan = BUILT_IN.iter().find(|(name, _)| *name == "chern_scan").unwrap().1.as_bytes();
    let pipeline =
        load(scan, &["basis.l1_radius=2", "basis.kind=channels", "model.zeeman=0.8", "mesh.kind=torus"]).unwrap();
    let setups = pipeline.studies[0].setups();
    assert_eq!(setups.len(), 2);
    assert_eq!(
        [
            &setups[0].basis.fields["basis.l1_radius"],
            &setups[1].model.fields["model.zeeman"],
            &setups[0].mesh.fields["mesh.divisions"]
        ],
        ["2", "0.8", "24"]
    );
    assert!(load(scan, &["basis.kind=channels", "basis.depth=3"]).is_err());
    assert_eq!(load(scan, &["sweep.model.zeeman.step=0.5"]).unwrap().studies[0].setups().len(), 10);
    assert_eq!(
        load(scan, &["model.zeeman=[0, 1]", "sweep.basis.kind=[\"cells\", \"kp\"]"]).unwrap().studies[0].setups().len(),
        8
    );
}

#[test]
fn no_setting_is_lost_to_a_sweep_or_to_another_setting() {
    let points =
        |settings: &[&str]| load(CLEAN.as_bytes(), settings).map(|pipeline| pipeline.studies[0].setups().len()).ok();
    let own = ["observables.chern.basis={ kind = \"cells\" }", "observables.chern.sweep={ \"basis.depth\" = [1, 2] }"];
    assert_eq!(points(&["sweep.geometry.tiling=[\"AB\", \"square\", \"penrose\"]", "geometry.tiling=AB"]), Some(2));
    assert_eq!(points(&["basis={ kind = \"cells\", depth = 1 }", "basis.kind=patch", "basis.sites=50"]), Some(4));
    assert_eq!(points(&["model={ kind = \"sp\", zeeman = 2 }"]), Some(2));
    assert_eq!(points(&["sweep.model.zeeman={ from = 0, to = 1, step = 1 }", "model.zeeman.step=0.5"]), Some(6));
    assert_eq!(points(&[own[0], own[1], "basis.kind=cells", "basis.depth=3"]), Some(8));
    assert_eq!(points(&[own[0], own[1], "observables.chern.basis.depth=3"]), Some(4));
    assert_eq!(points(&["basis.kind=cells", "observables.chern.basis.depth=3"]), Some(4));
    assert_eq!(points(&["model.zeeman.nonsense=1"]), None);
    assert_eq!(points(&["sweep.basis.depth=[3]", "sweep.observables.chern.basis.depth=[1, 2]"]), None);
    assert_eq!(points(&["mesh.kind=grid", "sweep.mesh.extent=[1, 2]", "sweep.mesh.epsilon=[0.1]"]), None);
    assert!(load(CLEAN.replace("e_p = -2.3", "zeeman = \"banana\"").as_bytes(), &[]).is_err());
}

#[test]
fn kernel_tables_as_people_save_them() {
    let same = [
        "-1.5,0.25\n0,1\n2.5,3e-1\n",
        "My kernel, 2nd try\n\nE,g\n-1.5, 0.25\n,\n0, 1\n2.5, 0.3\n\n",
        "2024 kernel table\nE (eV);g\n\u{2212}1,5;0,25\n0;1\n2,5;0,3;\n",
        "# comment\r\n2.5\t0.3\r\n0\t1 # peak\r\n-1.5\t0.25\r\n",
        "  -1,5   0,25\n   0     1\n   2,5   0,3\n",
        "\"E\",\"g\"\n\"-1,5\",\"0,25\"\n\"0\",\"1\"\n\"2,5\",\"0,3\"\n",
        "Table 1\nvalue,Energy (eV)\n0.25,-1.5\n1,0\n0.3,2.5\n",
        "E,g,error\n-1.5,0.25,0.1\n0,1,\n2.5,0.3,0.2\n",
        "-1.5,0.25,first try,by hand\n0,1\n2.5,0.3,last\n",
        "-1,5 0,25 7\n0 1 8\n2,5 0,3 9,5\n",
        ";E;g;note\n;-1,5;0,25;1.5\n;0;1;\n;2,5;0,3;x\n",
        ",E,g\n0,-1.5,0.25\n1,0,1\n2,2.5,0.3\n",
        "row\tEnergy\tg\n1\t-1.5\t0.25\n2\t0\t1\n3\t2.5\t0.3\n",
        "-1.5D+00 2.5D-01\n0 1\n+2.5 .3\n",
    ];
    for text in same {
        let Kernel::Table { energies, values } = kernel_table::parse(&text::decode(text.as_bytes())).unwrap() else {
            panic!("it is a table")
        };
        assert_eq!([energies, values], [[-1.5, 0.0, 2.5], [0.25, 1.0, 0.3]], "{text}");
    }
    let refused = [
        ("-1,5,0,25\n2,5,0,3\n", "line 1 has 4 fields"),
        ("E,g\n-1,5,0,25\n2,5,0,3\n", "line 2 has 4 fields"),
        ("1,0.5,7\n2.5,,8\n3,1,9\n", "line 2 lacks"),
        ("1 0.5 7\n2.5 8\n3 1 9\n", "line 2 has 2 fields"),
        ("0,-1.5,0.25\n1,0,1\n2,2.5,0.3\n", "count the rows"),
        ("k,E,g\n0.5,-1.5,0.25\n0.7,0,1\n", "not the first column"),
        ("E,g,error\nabout 9.5,0.5,7\n2.5,1,8\n3,1,9\n", "line 2"),
        ("nan,0.5,7\n2.5,1,8\n3,1,9\n", "line 1"),
        ("1;1,000\n2;0.5\n", "ambiguous"),
        ("1 2\n1 3\n2 0\n", "two values"),
        ("1 2\n2 nan\n3 1\n", "line 2"),
        ("1 2\ntwo 3\n3 1\n", "line 2"),
        ("-1 nan\n2 1\n3 1\n", "line 1"),
        ("E,g\nNaN,5\n2,1\n3,1\n", "line 2"),
        ("E,g\n(9),5\n2,1\n3,1\n", "line 2"),
        ("1;1\n#N/A;5\n3;1\n", "line 2"),
        ("0,1\n-2,0\n1,5\n2,0\n", "pandas"),
        ("-10\t0\n0\t1,250\n10\t0\n", "thousands"),
        ("E,g\nabout 9,5\n2,1\n3,1\n", "line 2"),
        ("E g\n", "fewer than two"),
    ];
    for (text, cause) in refused {
        assert!(kernel_table::parse(text).unwrap_err().message.contains(cause), "{text}");
    }
}
