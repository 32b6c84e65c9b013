//! `record` and `run`.

#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

mod attach;
mod background;
mod engines;
mod failures;
mod fault;
mod files;
mod generated;
mod hazards;
mod pages;
mod run;
mod samples;
mod second_stepper;
mod size;
mod windows;
