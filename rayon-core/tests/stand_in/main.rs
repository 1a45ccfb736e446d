//! What the stand-in adds to the scheduler. `.ci/rayon` runs rayon's own tests for the rest.

mod building;
mod cancellation;
mod environment;
mod panics;
