//! Results as people read them.

mod figures;
mod grid;
mod table;

pub(crate) use figures::figure;
pub(crate) use grid::title;
pub(crate) use table::Table;
