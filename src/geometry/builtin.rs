//! The tilings that have a name.

use super::definition::Definition;
use std::f64::consts::{GOLDEN_RATIO, PI};

pub fn named(name: &str) -> Option<Definition> {
    let (parallel, internal, layers, diagonals) = match name {
        "penrose" => {
            let diagonal = |j: usize| (0..5).map(|i| i32::from(i == j || i == (j + 2) % 5)).collect();
            (star(5, 2.0 * PI / 5.0), star(5, 4.0 * PI / 5.0), Some(vec![1; 5]), (0..5).map(diagonal).collect())
        }
        "ammann-beenker" => {
            let diagonals = vec![vec![1, -1, 0, 0], vec![0, 1, -1, 0], vec![0, 0, 1, -1], vec![1, 0, 0, 1]];
            (star(4, PI / 4.0), star(4, 3.0 * PI / 4.0), None, diagonals)
        }
        "fibonacci" => (vec![vec![1.0, 1.0 / GOLDEN_RATIO]], vec![vec![-1.0 / GOLDEN_RATIO, 1.0]], None, vec![]),
        "square" => (vec![vec![1.0, 0.0], vec![0.0, 1.0]], vec![], None, vec![]),
        _ => return None,
    };
    let rank = parallel[0].len();
    let edges: Vec<Vec<i32>> = (0..rank).map(|j| super::unit(j)[..rank].to_vec()).collect();
    let hops = [edges.clone(), diagonals].concat();
    Some(Definition { parallel, internal, layers, hops, edges: Some(edges), ..Definition::default() })
}

fn star(arms: usize, step: f64) -> Vec<Vec<f64>> {
    [f64::cos, f64::sin].map(|f| (0..arms).map(|j| f(j as f64 * step)).collect()).to_vec()
}
