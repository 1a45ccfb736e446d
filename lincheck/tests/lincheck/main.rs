//! The checkers against brute force and against each other, the recorder, and the command.

mod checkers;
mod deviation;
mod generate;
mod recorder;
