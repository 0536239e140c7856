#![allow(dead_code)]
mod basis;
mod error;
mod expr;
mod geometry;
mod kpm;
mod mesh;
mod model;
mod observables;
mod table;
mod stages;
mod store;
