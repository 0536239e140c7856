//! Reads the sections that apply to one observable at one sweep point.

use super::keys::read;
use qcpipe_geometry::graph::{Columns, SiteFiles};
use qcpipe_geometry::wannier::WannierLattice;
use qcpipe_geometry::{GeometryKeys, Structure};
use qcpipe_physics::accuracy::Accuracy;
use qcpipe_physics::discretisation::{BasisSpec, MeshChoice};
use qcpipe_physics::model::ModelSpec;
use qcpipe_physics::numerics::Numerics;
use qcpipe_physics::observables::{Given, Observable};
use qcpipe_physics::operator::Precision;
use qcpipe_physics::system::{System, SystemBuilder};
use serde::Deserialize;
use serde_json::{Value, json};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Moments {
    order: Option<usize>,
    correlation_order: Option<usize>,
    precision: Option<Precision>,
    bounds: Option<[f64; 2]>,
}

pub struct Setup {
    pub structure: Structure,
    /// There is none if the observable reads no moments.
    pub system: Option<System>,
    /// This names all that enters the moments, apart from their numerics.
    pub system_name: String,
    pub observable: Observable,
    pub observable_name: String,
    pub accuracy: Accuracy,
    pub bounds: Option<[f64; 2]>,
    /// These are the numerics as the sections have them, for μ_n and then μ_pq as far as the observable needs those.
    pub written: Vec<Numerics>,
}

impl Setup {
    pub fn read(pipeline: &Value, name: &str) -> Self {
        let mut own = pipeline["observables"][name].as_object().unwrap_or_else(|| panic!("{name} is missing")).clone();
        own.retain(|key, _| key != "sweep" && key != "with");
        let (usual_model, usual_basis) = match pipeline["geometry"]["tiling"].as_str().unwrap() {
            "twisted-graphene" => ("slater-koster", "channels"),
            "moire" => ("distance", "channels"),
            _ => ("sp", "cells"),
        };
        let mut section = |name: &str, usual_kind: Option<&str>| {
            let mut keys = own.remove(name).or_else(|| pipeline.get(name).cloned()).unwrap_or(json!({}));
            if let Some(kind) = usual_kind.filter(|_| keys.get("kind").is_none()) {
                keys["kind"] = kind.into();
            }
            keys
        };
        let (model, basis_keys) = (section("model", Some(usual_model)), section("basis", Some(usual_basis)));
        let (mesh_keys, moments) = (section("mesh", Some("torus")), section("moments", None));
        let (own, moments) = (Value::from(own), Moments::deserialize(moments).unwrap());

        let geometry = read::<GeometryKeys>(&pipeline["geometry"]).checked(&NoFiles).unwrap().structure;
        let given = basis_keys.as_object().unwrap().keys().map(String::as_str);
        let basis = read::<BasisSpec>(&basis_keys).suited(&geometry, given).unwrap().checked().unwrap();
        let (MeshChoice { spec: mesh, symmetry }, observable) = (read(&mesh_keys), read::<Observable>(&own));
        let (builder, needs) = (SystemBuilder::new(geometry.build().unwrap()), observable.kind().needs());
        observable.kind().check().and_then(|()| observable.kind().check_on(&builder.structure)).unwrap();
        let model_spec = read::<ModelSpec>(&model).checked(&|_| false).unwrap();
        let system = || builder.build(&model_spec, &basis, &needs.wishes(symmetry)).unwrap();

        let given = Given {
            leaves_route_out: false,
            has_depth: basis.depth().is_some_and(|(key, _)| basis_keys.get(key.trim_start_matches("basis.")).is_some()),
            has_divisions: mesh_keys.get("divisions").is_some(),
            has_bounds: moments.bounds.is_some(),
            orders: [moments.order, moments.correlation_order],
            precision: moments.precision,
        };
        Self {
            written: needs.numerics(&geometry, &model_spec, needs.discretisation(basis, &mesh), &given),
            system: needs.any_moments().then(system),
            system_name: qcpipe_base::digest::digest(
                json!([pipeline["geometry"], model, symmetry, moments.bounds]).to_string(),
            ),
            structure: builder.structure,
            observable,
            observable_name: own.to_string(),
            accuracy: read(pipeline.get("accuracy").unwrap_or(&json!({}))),
            bounds: moments.bounds,
        }
    }
}

/// The application reads files, and its tests cover them.
pub struct NoFiles;

impl SiteFiles for NoFiles {
    fn columns(&self, file: &str, _: [&str; 2]) -> qcpipe_base::Result<(std::sync::Arc<Columns>, String)> {
        panic!("{file} is a file")
    }

    fn lattice(&self, file: &str) -> qcpipe_base::Result<WannierLattice> {
        panic!("{file} is a file")
    }
}
