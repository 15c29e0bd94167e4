//! All integration tests, in one binary because linking is slow.

mod command;
mod conformance;
mod decoder;
mod depth;
mod encode_command;
mod interop;
mod kernels;
mod measuring;
mod methods;
mod rate;
mod round_trip;
mod support;
mod tools;
