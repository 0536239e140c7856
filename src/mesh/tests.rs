use super::*;
use crate::geometry::point_group::point_group;
use crate::geometry::tests::{assert_close, tiling};
use crate::geometry::zone;

fn mesh(name: &str, spec: &MeshSpec) -> Mesh {
    let tiling = tiling(name);
    let symmetries: Vec<_> = point_group(&tiling).iter().map(|operation| Symmetry::new(operation, false)).collect();
    let strong: Vec<_> = zone::strong_waves(&tiling, 0.04).unwrap().iter().map(|wave| wave.physical).collect();
    spec.build(&tiling, &Zone::new(tiling.scheme.dimension, strong), &symmetries).unwrap()
}

#[test]
fn reduced_meshes_have_the_known_sizes_and_unit_weight() {
    let (pbz, torus) = (MeshSpec::Pbz(Pbz { epsilon: 0.04, divisions: 24 }), MeshSpec::Torus(Torus { divisions: 6 }));
    let cases = [
        ("penrose", &pbz, 325),
        ("ammann-beenker", &pbz, 325),
        ("fibonacci", &pbz, 25),
        ("penrose", &torus, 84),
        ("ammann-beenker", &torus, 110),
    ];
    for (name, spec, points) in cases {
        let mesh = mesh(name, spec);
        assert_eq!(mesh.points.len(), points);
        assert_close(mesh.points.iter().map(|point| point.weight).sum(), 1.0, 1e-12);
        assert_close(mesh.images.iter().map(|image| image.weight).sum(), 1.0, 1e-12);
    }
}

#[test]
fn each_image_is_its_matrix_times_its_source() {
    let mesh = mesh("penrose", &MeshSpec::Pbz(Pbz { epsilon: 0.04, divisions: 5 }));
    for Image { k, matrix: m, source, .. } in &mesh.images {
        let mapped = m.dot(&ndarray::aview1(&mesh.points[*source].k));
        assert_close((mapped[0] - k[0]).hypot(mapped[1] - k[1]), 0.0, 1e-12);
    }
}

#[test]
fn the_rule_is_exact_for_linear_functions_and_of_second_order_beyond() {
    // A triangle about the origin, with the centroid (1/3, 0) and ⟨y²⟩ = 1/6.
    let mean = |divisions, f: &dyn Fn(Vector) -> f64| {
        polygon::triangulate(&[[3.0, 0.0, 0.0], [-1.0, 1.0, 0.0], [-1.0, -1.0, 0.0]].map(Vector::from), divisions)
            .iter()
            .map(|(k, weight)| weight * f(*k))
            .sum::<f64>()
    };
    assert_close(mean(3, &|k| k.x + 5.0 * k.y), 1.0 / 3.0, 1e-14);
    let error = |divisions| mean(divisions, &|k| k[1] * k[1]) - 1.0 / 6.0;
    assert_close(error(4) / error(8), 4.0, 1e-9);
}
