//! All integration tests, in one binary because linking is slow.

mod bitrate;
mod check;
mod command;
mod concealment;
mod conformance;
mod decoder;
mod depth;
mod encode_command;
mod gpu;
mod inputs;
mod interop;
mod kernels;
mod layers;
mod levels;
mod measuring;
mod methods;
mod offload;
mod outputs;
mod rate;
mod rigs;
mod round_trip;
mod shaders;
mod support;
mod tools;
mod tunes;
mod wyner_ziv;
