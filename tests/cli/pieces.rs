//! A basis of channels that is built and stored in pieces.

use crate::support::*;
use std::collections::BTreeSet;

const CHANNELS: &str = r#"
geometry = { tiling = "ammann-beenker", phason = [0.1, 0.23, -0.07, 0.31] }
model = { kind = "vertex" }
basis = { kind = "channels", r_parallel = 15, r_internal = 10, tau = 1e-6 }
mesh = { kind = "points", k = [[0.7, 0.2]] }
moments = { order = 64 }
accuracy = { check = false }
observables.spectrum = { kind = "spectral", energy = { from = -4, to = 4, step = 2 }, width = 0.6 }
"#;

#[test]
fn only_the_lost_pieces_are_computed_again_and_the_moments_serve() {
    let folder = Folder::with(CHANNELS);
    folder.make(&[]).kept(&["structure_factors"]);
    let (results, modes, blocks) =
        (folder.results(), folder.files("cache/basis_modes"), folder.files("cache/basis_blocks"));
    let written = || blocks[1].metadata().unwrap().modified().unwrap();
    let before = written();
    std::fs::remove_file(&modes[5]).unwrap();
    std::fs::write(&blocks[0], "half a file").unwrap();
    let run = folder.make(&[]);
    assert_eq!(run.computed(), BTreeSet::from(["basis_modes", "basis_blocks"].map(String::from)));
    assert!(run.errors().contains("damaged") && written() == before && folder.results() == results);
    folder.run(&["cache", "gc", "--keep", "p.toml"]).ok();
    folder.run(&["cache", "verify"]).ok();
    folder.make(&["mesh.k=[[1, 2]]"]).kept(&["basis_modes", "basis_blocks", "basis"]);
}

/// The values are those of release 2, whose basis was dense.
#[test]
fn terms_and_classes_in_blocks_give_what_the_dense_basis_gave() {
    let folder = Folder::with(CHANNELS);
    let classes = "observables.classes={ kind = 'trace', kernel = 'E^4', by = 'coordination', mesh = { kind = 'torus', divisions = 2 } }";
    let run = folder.make(&["model.onsite=coordination/4 + x_internal/3", classes]);
    assert!(run.computed().contains("basis_blocks") && run.computed().contains("terms"));
    let spectrum = [0.000271643830, 0.013513039011, 0.015991791772, 0.003343375007, 0.249273534985];
    assert_all_close(&numbers(&folder.result("spectrum"), "weight"), &spectrum, 1e-10);
    let classes = [76.358411139, 87.331927056, 95.966573898, 130.202111034, 173.569645500, 222.261169573];
    assert_all_close(&numbers(&folder.result("classes"), "value"), &classes, 1e-7);
}

#[test]
fn the_papers_cutoff_is_accepted_within_its_memory_on_both_tilings() {
    for (tiling, memory) in [("geometry.tiling=AB", "12GB"), ("geometry.tiling=penrose", "24GB")] {
        let folder = Folder::with("");
        let mut command = folder.command(&["make", "paper_cutoff", "--dry-run", "--json", "--set", tiling]);
        let planned = Run(command.env("QCPIPE_MEMORY", memory).output().unwrap()).ok().stages("planned");
        assert!(planned.iter().any(|step| step["stage"] == "basis_blocks"));
    }
}

#[test]
#[ignore = "slow, for CI"]
fn workers_share_the_pieces_of_a_large_basis() {
    let pipeline = CHANNELS.replace("r_internal = 10", "r_internal = 75");
    let (folder, local, mut rounds) = (Folder::with(&pipeline), Folder::with(&pipeline), Vec::new());
    loop {
        let plan = folder.run(&["shards", "p.toml", "--max-tasks", "3"]).ok().json();
        let tasks = plan["tasks"].as_u64().unwrap();
        if tasks == 0 {
            break;
        }
        for task in (0..tasks).rev() {
            folder.run(&["worker", plan["plan"].as_str().unwrap(), &task.to_string()]).ok();
        }
        rounds.push(tasks);
    }
    assert_eq!(rounds, [3, 3, 1]);
    folder.make(&[]).kept(&["basis_modes", "basis_blocks", "moments"]);
    local.make(&[]);
    assert!(folder.results() == local.results());
}
