//! Context-adaptive binary arithmetic coding (9.3).

pub mod binarise;
pub mod context;
pub mod reader;
pub mod tables;
pub mod writer;
