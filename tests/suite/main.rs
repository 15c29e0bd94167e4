//! All integration tests, in one binary because linking is slow.

mod command;
mod conformance;
mod kernels;
mod measuring;
mod support;
