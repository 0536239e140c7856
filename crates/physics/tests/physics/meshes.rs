use crate::support::{assert_close, tiling};
use qcpipe_geometry::point_group::point_group;
use qcpipe_geometry::zone::{self, Zone};
use qcpipe_geometry::{Structure, Symmetry, Tiling, Vector};
use qcpipe_physics::discretisation::mesh::*;

fn mesh(name: &str, spec: &MeshSpec) -> Mesh {
    let tiling = tiling(name);
    let symmetries: Vec<_> = point_group(&tiling).iter().map(|operation| Symmetry::new(operation, false)).collect();
    let strong: Vec<_> = zone::strong_waves(&tiling, 0.04).unwrap().iter().map(|wave| wave.physical).collect();
    let zone = Zone::new(tiling.scheme.dimension, strong);
    spec.build(&Structure::Tiling(tiling.into()), &zone, &symmetries).unwrap()
}

#[test]
fn reduced_meshes_have_the_known_sizes_and_unit_weight() {
    let (pbz, torus) = (
        MeshSpec::Pbz(Pbz { epsilon: 0.04, divisions: 24 }),
        MeshSpec::Torus(Torus { divisions: 6, period_factor: None, copy: None }),
    );
    let cases = [
        ("penrose", &pbz, 325),
        ("ammann-beenker", &pbz, 325),
        ("fibonacci", &pbz, 25),
        ("penrose", &torus, 84),
        ("ammann-beenker", &torus, 110),
        ("icosahedral", &torus, 584),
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

#[test]
fn the_tetrahedral_rule_is_exact_for_linear_functions_and_of_second_order_beyond() {
    // The box from (−1, −1, −2) to (3, 1, 1).
    let waves =
        [[6.0, 0.0, 0.0], [-2.0, 0.0, 0.0], [0.0, 2.0, 0.0], [0.0, -2.0, 0.0], [0.0, 0.0, 2.0], [0.0, 0.0, -4.0]];
    let zone = Zone::new(3, waves.map(Vector::from));
    let mean = |divisions, f: &dyn Fn(Vector) -> f64| {
        polyhedron::tetrahedra(&zone, divisions).iter().map(|(k, weight)| weight * f(*k)).sum::<f64>()
    };
    assert_eq!(polyhedron::tetrahedra(&zone, 3).len(), 7 * 7 * 7);
    assert_close(mean(3, &|k| k.x + 5.0 * k.y + 3.0 * k.z), 1.0 - 1.5, 1e-13);
    // The share of the octahedra changes with the divisions, which adds a term of the fourth order.
    let error = |divisions| mean(divisions, &|k| k.y * k.y) - 1.0 / 3.0;
    assert_close((error(4) - 4.0 * error(8)) / (error(8) - 4.0 * error(16)), 16.0, 1e-4);
    assert_close(error(8) / error(16), 4.0, 0.01);
}

/// A walk that leads nowhere has no phase, and the phases of any other cancel until it winds around the torus.
#[test]
fn a_torus_tells_short_steps_apart_with_several_rows_and_with_a_period() {
    use crate::support::{socolar, stack};
    for (definition, period_factor, points) in [(socolar(), None, 625), (stack(), Some(3), 625 * 15)] {
        let (tiling, torus) = (Tiling::new(&definition).unwrap(), Torus { divisions: 5, period_factor, copy: None });
        let mesh = torus::build(&tiling.scheme, torus, &[Symmetry::identity(&tiling.scheme)]);
        assert_eq!([mesh.points.len(), torus.count(&tiling.scheme) as usize], [points; 2]);
        qcpipe_geometry::lattice::each_in_box(6, -1, 1, |n| {
            let phase = |point: &Point| point.theta.iter().zip(n).map(|(theta, n)| theta * f64::from(n)).sum::<f64>();
            let mean: f64 = mesh.points.iter().map(|point| point.weight * phase(point).cos()).sum();
            assert_close(mean, f64::from(tiling.scheme.physical(n).length() < 1e-9), 1e-11);
        });
    }
}

#[test]
fn the_ball_of_kp_has_the_mean_square_of_a_ball() {
    let (tiling, rings) = (tiling("cubic"), 50);
    let radius = (6.0 * std::f64::consts::PI.powi(2)).cbrt();
    let square = |axis: usize| disc::points(&tiling, rings).iter().map(|(k, weight)| weight * k[axis] * k[axis]).sum();
    (0..3).for_each(|axis| assert_close(square(axis), radius * radius / 5.0, 1e-3));
}
