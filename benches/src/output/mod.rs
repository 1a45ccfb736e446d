//! Results as people read them.

mod conclusion;
mod figures;
mod grid;
mod report;
mod table;

pub(crate) use conclusion::conclusion;
pub(crate) use figures::figure;
pub(crate) use grid::title;
pub(crate) use report::{page, standalone_charts};
pub(crate) use table::Table;
