//! From flags to a study's options.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use pagetape_replay::HugeMode;
use pagetape_report::Options;

use crate::commands::simulate::ReplayArgs;
use crate::outfile::Files;

#[derive(Clone, Debug, Default, clap::Args)]
pub struct DebugArgs {
    /// Look here too for binaries and separate debug files; only the traced build is used
    #[arg(long, value_name = "DIR")]
    debug_dir: Vec<PathBuf>,
}

impl DebugArgs {
    pub fn add_inputs(&self, files: &mut Files) {
        self.debug_dir.iter().for_each(|folder| files.input("the --debug-dir", folder));
    }

    pub fn folders(&self) -> Result<Vec<PathBuf>> {
        for folder in &self.debug_dir {
            ensure!(folder.is_dir(), "--debug-dir: {} is no folder", folder.display());
        }
        Ok(self.debug_dir.clone())
    }
}

/// The findings hold for the first page size and TLB that are given. Whatever else the flags ask
/// for is replayed as well.
pub fn options(replay: &ReplayArgs, debug: &DebugArgs, for_report: bool) -> Result<Options> {
    let configs = replay.configs()?;
    let mut options = Options::default();
    options.for_report = for_report;
    options.debug_folders = debug.folders()?;
    options.policies.clone_from(&replay.policy);
    options.jobs = replay.jobs();
    let Some(first) = configs.first() else { return Ok(options) };
    (options.view, options.tlb) = (first.view.clone(), first.tlb.clone());
    options.cost = first.cost.clone();

    let gives_memory = !replay.sizes().is_empty();
    if gives_memory {
        options.faults_on = Some(first.clone());
    }
    let differs = |config: &pagetape_replay::Config| {
        config.view != first.view
            || config.tlb != first.tlb
            || config.view.huge.mode != HugeMode::Never
            || !config.view.huge.mappings.is_empty()
            || !config.view.huge.smaller.is_empty()
            || config.paging != Default::default()
            || config.policy.definition().variable_space
    };
    if gives_memory || configs.iter().any(differs) {
        options.also = configs;
    }
    Ok(options)
}
