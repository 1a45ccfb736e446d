//! The part of the examples that other programs can load. The programs are in `src/bin`.

pub mod http;
