//! Wrong and hostile input.

use crate::support::*;

#[test]
fn a_misspelling_points_at_its_line_and_suggests_the_word() {
    for (right, wrong, line) in [
        ("epsilon", "epsilom", "line 12"),
        ("ammann-beenker", "aman-benker", "line 4"),
        ("cells", "cels", "line 8"),
        ("zeeman", "zeman", "line 27"),
    ] {
        let folder = Folder::with(&SMALL.replace(right, wrong));
        folder.try_make("p.toml", &[]).exits(2, &[wrong, line, &format!("did you mean `{right}`")]);
        assert_eq!(folder.files("").len(), 1);
    }
    Folder::with("[geometry\n").try_make("p.toml", &[]).exits(2, &["not valid TOML", "line 1"]);
    Folder::with("").try_make("chern_scna", &[]).exits(2, &["did you mean `chern_scan`"]);
    Folder::with(SMALL).run(&["make", "p.toml", "hal"]).exits(2, &["did you mean `hall`"]);
}

#[test]
fn values_out_of_range_or_past_a_limit_name_their_key() {
    let folder = Folder::with(SMALL);
    let nested =
        format!("observables.t={{ kind = \"trace\", kernel = \"{}E{}\" }}", "(".repeat(3000), ")".repeat(3000));
    let cases: [(&[&str], &str); 20] = [
        (&["model.e_s=nan"], "model.e_s"),
        (&["model.zeeman=inf"], "model.zeeman"),
        (&["observables.dos.width=-0.1"], "observables.dos.width"),
        (&["observables.hall.kt=-1"], "observables.hall.kt"),
        (&["model.zeeman_direction=[0, 0, 0]"], "model.zeeman_direction"),
        (&["mesh.epsilon=0"], "mesh.epsilon"),
        (&["mesh.epsilon=1"], "mesh.epsilon"),
        (&["basis.depth=2.5"], "basis.depth"),
        (&["basis.depth=500"], "basis.depth"),
        (&["moments.order=1e9"], "moments.order"),
        (&["moments.correlation_order=100000"], "moments.correlation_order"),
        (&["mesh.kind=torus", "mesh.divisions=500"], "mesh.divisions"),
        (&["observables.dos.energy.step=1e-12"], "observables.dos.energy.step"),
        (&["observables.dos.energy.step=0"], "observables.dos.energy.step"),
        (&["sweep.model.e_s={ from = 0, to = 1, step = 1e-5 }"], "sweep.model.e_s"),
        (&["geometry.tiling=penrose", "geometry.phason=[0.1, 0, 0, 0, 0]"], "must sum to zero"),
        (&["geometry.phason=[0.1]"], "geometry.phason"),
        (&["geometry.tiling=fibonacci"], "needs two dimensions"),
        (&["observables.dos.kind=spectral", "mesh.kind=torus"], "mesh.kind"),
        (&[&nested], "observables.t.kernel"),
    ];
    for (settings, key) in cases {
        folder.try_make("p.toml", settings).exits(2, &[key]);
    }
    assert_eq!(folder.files("").len(), 1);
    Folder::with(&format!("{SMALL}#{}", "x".repeat(17 << 20))).try_make("p.toml", &[]).exits(2, &["limit of 16 MiB"]);
    Folder::with(&format!("a = {}", "[".repeat(100_000))).try_make("p.toml", &[]).exits(2, &["not valid TOML"]);
}

#[test]
fn what_cannot_fit_in_memory_is_refused_with_an_alternative() {
    let folder = Folder::with(SMALL);
    let make = |memory, settings: &[&str]| {
        let settings = settings.iter().flat_map(|setting| ["--set", setting]);
        Run(folder.command(&["make", "p.toml"]).args(settings).env("QCPIPE_MEMORY", memory).output().unwrap())
    };
    let papers = ["basis.kind=channels", "basis.r_parallel=15", "basis.r_internal=150"];
    make("400MB", &papers).exits(2, &["basis.r_internal", "128145 channels", "MB of memory", "depth = 6"]);
    let tenfold = [&papers[..2], &["basis.r_internal=1500"]].concat();
    make("24GB", &tenfold).exits(2, &["basis.r_internal", "channels", "TB of memory", "cells"]);
    make("24GB", &[papers[0], "basis.r_parallel=0.001", "basis.r_internal=1e5"]).exits(2, &["r_internal", "limit"]);
    make("24GB", &[papers[0], "basis.r_parallel=1e5", papers[2]]).exits(2, &["basis.r_parallel", "limit"]);
    make("1GB", &["moments.correlation_order=4000"]).exits(2, &["moments.correlation_order", "of memory"]);
    assert_eq!(folder.files("").len(), 1);
}

#[test]
fn bounds_that_are_too_tight_store_no_moments() {
    let folder = Folder::with(SMALL);
    folder.try_make("p.toml", &["moments.bounds=[-3, 1]"]).exits(2, &["moments.bounds", "beyond the bounds"]);
    assert!(folder.files("cache/moments").is_empty());
}

#[test]
fn names_stay_inside_the_output_folder_and_text_stays_text() {
    let folder = Folder::with(SMALL);
    for name in ["\"../x\"", "\"/tmp/x\"", "\"a b\"", "\"<b>\"", "\"$(id)\"", "\"\"", "DOS"] {
        folder.write("p.toml", format!("{SMALL}[observables.{name}]\nkind = \"gaps\"\n"));
        folder.try_make("p.toml", &[]).exits(2, &["name"]);
    }
    folder.write("...toml", SMALL.replace("A small scan", "<script>alert(1)</script> \\u001b[2J"));
    folder.write("<i>.toml", SMALL);
    assert!(!folder.run(&["make", "...toml", "dos"]).ok().errors().contains('\u{1b}'));
    folder.run(&["make", "<i>.toml", "dos"]).ok();
    let page = |name: &str| std::fs::read_to_string(folder.path(&format!("results/{name}/report.html"))).unwrap();
    assert!(
        page("pipeline").contains("&lt;script&gt;")
            && !page("pipeline").contains("<script")
            && page("<i>").contains("<h1>&lt;i&gt;</h1>")
    );
}
