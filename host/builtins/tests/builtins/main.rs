//! Tests through the embedding API, in one binary because each links wasmtime.

mod resolved_addresses;
mod shape;
