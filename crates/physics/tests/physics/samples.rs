//! The plain version of a sample's recurrences is a dense matrix of its entries.

use faer::{Mat, Scale, c64};
use qcpipe_geometry::{GeometryKeys, Periods, Structure, Vector, Zone};
use qcpipe_physics::discretisation::{BasisSpec, Discretisation, Sampling, Starts};
use qcpipe_physics::model::ModelSpec;
use qcpipe_physics::numerics::{Numerics, Open, Route};
use qcpipe_physics::operator::instructions::Instructions;
use qcpipe_physics::operator::{Batch, Bounds, Lane, Operator, Precision, Probe, Shape, sample};
use qcpipe_physics::solver::samples::Samples;
use qcpipe_physics::solver::{Chebyshev, Components, PANEL_BUDGET, Request, Workspace};
use qcpipe_physics::system::SystemBuilder;
use serde_json::json;

const ORDER: usize = 9;
const BOUNDS: Bounds = Bounds { half_width: 14.0, centre: 0.4 };

/// Real and complex entries, each dimension, cells so small that a hop winds, and every kind of weight.
const CASES: [&str; 5] = [
    "geometry.tiling = 'fibonacci'\nmodel = { kind = 'vertex', onsite = 'x_internal', hopping = '1 + normal(1)/9' }",
    "geometry.tiling = 'penrose'\nmodel = { kind = 'vertex', flux = 0.13, disorder = 2, hopping = '4/(coordination + coordination2)' }",
    "geometry.tiling = 'icosahedral'\nmodel = { kind = 'vertex', flux = -0.3 }",
    "geometry = { tiling = 'square', hop_distance = 5, modulations = [[1, 2]] }\nmodel = { kind = 'blocks', flux = 0.21, onsite = 'cos(phase1)', hops = [{ hop = [1, 0], matrix = 1 }, { hop = [0, 5], matrix = 'i' }, { hop = [3, 4], matrix = 'exp(i*uniform(1))' }] }",
    "geometry.tiling = 'ammann-beenker'\nmodel = { kind = 'blocks', flux = 0.2, positions = [[0, 0], [0.3, 0.1]], onsite = [['uniform(2)', 'i'], ['-i', -1]], hops = [{ length = 1, matrix = [[0.5, '0.5i*exp(-i*phi)'], ['0.5i*exp(i*phi)', -0.5]] }] }",
];

/// Returns H, or the current along an axis, at a twist.
fn dense(sample: &sample::Operator<'_>, twist: Vector, axis: Option<usize>) -> Mat<c64> {
    let (mut matrix, orbitals) = (Mat::zeros(sample.rows(), sample.rows()), sample.ensemble.problem.orbitals());
    for row in 0..sample.rows() {
        sample.each_entry(row / orbitals, row % orbitals, |entry| {
            let factor = axis.map_or(c64::ONE, |axis| c64::new(0.0, -entry.step[axis]));
            matrix[(row, entry.column)] += entry.value * factor * c64::cis(twist.dot(entry.winding));
        });
    }
    matrix
}

fn polynomials(hamiltonian: &Mat<c64>, start: Mat<c64>) -> Vec<Mat<c64>> {
    let scaled = |x: &Mat<c64>| {
        (hamiltonian * x - x * Scale(c64::from(BOUNDS.centre))) * Scale(c64::from(1.0 / BOUNDS.half_width))
    };
    let mut all = vec![start.clone(), scaled(&start)];
    (2..ORDER).for_each(|n| all.push(scaled(&all[n - 1]) * Scale(c64::from(2.0)) - &all[n - 2]));
    all
}

#[test]
fn the_kernel_agrees_with_a_dense_hermitian_matrix_on_every_instruction_set() {
    for (case, starts) in CASES.into_iter().flat_map(|case| [(case, Starts::Phases), (case, Starts::Sites)]) {
        let pipeline = json!(case.parse::<toml::Table>().unwrap());
        let structure: Structure = crate::lab::read::<GeometryKeys>(&pipeline["geometry"])
            .checked(&crate::lab::NoFiles)
            .unwrap()
            .structure
            .build()
            .unwrap();
        let (model, dimension) = (crate::lab::read::<ModelSpec>(&pipeline["model"]), structure.dimension());
        let discretisation = Discretisation::sampled(Sampling { sites: 20, vectors: 16, starts, is_finite: false });
        let (basis, mesh): (BasisSpec, _) = (discretisation.basis, discretisation.mesh.clone());
        let request =
            Request { components: Some(Components::Tensor), order: ORDER, precision: Precision::Double, by: None };
        let numerics = Numerics {
            discretisation,
            request,
            route: Route::Moments,
            local: false,
            open: Open::default(),
            is_auxiliary: false,
        };
        let system = SystemBuilder::new(structure.clone()).build(&model, &basis, &Default::default()).unwrap();
        let problem = system.parts[0].operator(&numerics).unwrap().problem;
        let twists = mesh.build(&structure, &Zone::default(), &[]).unwrap().points;
        let samples =
            Samples::new(&problem, &Periods::new(structure.tiling().unwrap(), 20.0).vectors, &twists).unwrap();
        let (sample, workspace) = (samples.ensemble.draw(3, None).unwrap(), &Workspace::new(PANEL_BUDGET));
        let probes: Vec<_> = twists.iter().map(|point| Probe { point, seed: None }).collect();

        let count = Operator::of_sample(&problem, &sample).starts();
        let (mut singles, mut pairs) = (
            ndarray::Array2::<f64>::zeros((16, ORDER)),
            ndarray::Array4::<f64>::zeros((16, 2 * dimension * dimension, ORDER, ORDER)),
        );
        for (probe, orbital) in (0..16).flat_map(|probe| (0..count).map(move |orbital| (probe, orbital))) {
            let (lanes, shape) = (
                &Vec::from_iter((0..16).map(|probe| Lane { probe, orbital })),
                Shape { slabs: 1, length: 2 * sample.rows(), width: 16 },
            );
            let start =
                sample.start::<f64>(&Batch { probes: &probes, lanes, shape, instructions: Instructions::best() }, 0.0);
            let start = Mat::from_fn(sample.rows(), 1, |row, _| {
                c64::new(start.values()[32 * row + probe], start.values()[32 * row + 16 + probe])
            });
            let twist = Vector::from(sample.twist) + qcpipe_geometry::padding::vector(&twists[probe].theta);
            let hamiltonian = dense(&sample, twist, None);
            assert!((&hamiltonian - hamiltonian.adjoint()).norm_max() < 1e-12, "{case}");
            let left = polynomials(&hamiltonian, start.clone());
            (0..ORDER).for_each(|n| singles[(probe, n)] += (start.adjoint() * &left[n])[(0, 0)].re);
            for (i, j) in (0..dimension).flat_map(|i| (0..dimension).map(move |j| (i, j))) {
                let right = polynomials(&hamiltonian, dense(&sample, twist, Some(j)) * &start);
                for (p, q) in (0..ORDER).flat_map(|p| (0..ORDER).map(move |q| (p, q))) {
                    let value = (left[p].adjoint() * dense(&sample, twist, Some(i)) * &right[q])[(0, 0)];
                    pairs[(probe, 2 * (i * dimension + j), p, q)] += value.re;
                    pairs[(probe, 2 * (i * dimension + j) + 1, p, q)] += value.im;
                }
            }
        }
        for (name, instructions) in Instructions::all().into_iter().chain([("512 bits", Instructions::Emulated)]) {
            let mut operator = Operator::of_sample(&problem, &sample);
            operator.instructions = instructions;
            for (precision, allowed) in [(Precision::Double, 1e-12), (Precision::Single, 1e-5)] {
                let solver = Chebyshev { bounds: BOUNDS, order: ORDER, precision, workspace, resume_at: None };
                let off = solver.moments(&operator).compute(&probes).unwrap() - &singles;
                assert!(off.iter().all(|off: &f64| off.abs() < allowed), "{name} {case}: {off}");
                let off = solver.correlation(&operator, Components::Tensor).compute(&probes).unwrap().mapv(f64::from)
                    - &pairs;
                let largest = pairs.fold(0.0, |most: f64, own: &f64| own.abs().max(most));
                assert!(off.iter().all(|off| off.abs() < 1e-5 * largest), "{name} {case}");
            }
        }
    }
}
