//! Context-adaptive binary arithmetic coding (9.3).

pub mod context;
pub mod tables;
