//! Declares the tables of a pipeline file. These types serve only to make the schema; each table is read on its own.
#![expect(dead_code, clippy::large_enum_variant, reason = "no value of these types is ever made")]

use super::moments::Moments;
use super::slurm;
use qcpipe_expr::Form;
use qcpipe_expr::keys::{Key, key};
use qcpipe_geometry::GeometryKeys;
use qcpipe_geometry::graph::SampleKeys;
use qcpipe_physics::accuracy::Accuracy;
use qcpipe_physics::discretisation::{BasisSpec, MeshChoice};
use qcpipe_physics::mean_field::Interaction;
use qcpipe_physics::model::ModelSpec;
use qcpipe_physics::observables::{Derived, Observable};
use schemars::JsonSchema;
use serde_json::Value;
use std::collections::BTreeMap;

fn apart() -> Key {
    key().written(Form::Apart)
}

/// A qcpipe pipeline.
#[derive(JsonSchema)]
pub struct File {
    /// One line, for `qcpipe list` and the report.
    #[schemars(transform = key().or(""))]
    description: String,
    /// The tiling.
    #[schemars(transform = apart())]
    geometry: Option<GeometryKeys>,
    /// The Hamiltonian; `sp` if left out.
    #[schemars(transform = apart())]
    model: Option<ModelSpec>,
    /// Adds spin and Hubbard's U to a spinless model, which is then solved in mean field.
    #[schemars(transform = apart())]
    interaction: Option<Interaction>,
    #[serde(flatten)]
    numerics: Numerics,
    /// The results, each under a name of your own.
    #[schemars(transform = apart())]
    #[schemars(extend("minProperties" = 1))]
    observables: Option<BTreeMap<String, Entry>>,
    /// Settings of `--executor slurm`, which enter no cache key.
    slurm: Option<slurm::Settings>,
}

// An observable may carry its own.
#[derive(JsonSchema)]
struct Numerics {
    /// A finite piece, in place of the infinite structure. An observable's own replaces the pipeline's.
    #[schemars(transform = apart())]
    sample: Option<SampleKeys>,
    /// The route: `cells`, or an `approximant` where that suits better, if left out. An observable's own replaces the pipeline's.
    #[schemars(transform = apart())]
    basis: Option<BasisSpec>,
    /// The momenta: the `torus` by default. An observable's own replaces the pipeline's.
    #[schemars(transform = apart())]
    mesh: Option<MeshChoice>,
    /// The Chebyshev expansion. An observable's own replaces the pipeline's.
    #[schemars(transform = apart())]
    moments: Option<Moments>,
    /// What is aimed at, and at what cost. An observable's own keys replace the pipeline's one by one.
    #[schemars(transform = apart())]
    accuracy: Option<Accuracy>,
    /// Dotted keys, each with the values that it takes. An observable's own adds to the pipeline's.
    #[schemars(transform = apart())]
    sweep: Option<BTreeMap<String, Value>>,
}

#[derive(JsonSchema)]
#[serde(untagged)]
enum Entry {
    Direct(Drawn<Observable, Numerics>),
    Derived(Drawn<Derived, Nothing>),
}

#[derive(JsonSchema)]
struct Drawn<K, N> {
    #[serde(flatten)]
    kind: K,
    #[serde(flatten)]
    numerics: N,
    /// Other observables that its picture shows too.
    #[schemars(transform = key().written(Form::Names))]
    with: Option<Vec<String>>,
}

#[derive(JsonSchema)]
struct Nothing {}
