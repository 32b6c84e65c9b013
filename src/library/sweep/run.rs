//! Fills a table from the store, and computes what that lacks.

use std::collections::HashMap;
use std::ops::Range;

use pagetape_replay::{Config, Error, replay};
use serde_json::{Value, json};

use super::budget::{BYTES_PER_BATCH, Budget, bytes_needed, numbering};
use super::options::{Compute, Listener, Options, Update};
use super::plan::Plan;
use super::schedule::{self, Needs};
use super::shard::Shard;
use super::source::Found;
use super::store::{Fields, Record, Store};
use super::table::{Cell, Table};
use crate::library::error::{Context, Result};
use crate::library::interrupt::Interrupt;
use crate::library::trace::Trace;
use crate::library::words::bytes;

/// A larger batch shares more decoding, but a kill loses all of it.
const BATCH_ROWS: usize = 64;
const NOT_STORED: &str = "not in the store; run its shard, or sweep without --merge";

/// Gives the rows of `plan`. It takes those that its store has, and computes and stores the others.
///
/// `listener` is told of progress and of notes, from any thread.
///
/// # Errors
/// If a store cannot be read or written. A trace that is missing or damaged fails only its own rows.
pub fn sweep<'a>(
    plan: &'a Plan,
    options: &Options,
    listener: impl Fn(Update) + Sync,
) -> Result<Table<'a>> {
    let store = Store::create(options.store.as_ref().unwrap_or(&plan.store), &listener)?;
    options.merge.iter().try_for_each(|other| store.absorb(&Store::open(other, &listener)?))?;
    let budget =
        Budget::new(options.jobs.or(plan.jobs), options.memory_budget.or(plan.memory_budget));
    let sweep = Sweep {
        plan,
        store: &store,
        budget,
        compute: options.compute,
        interrupt: &options.interrupt,
        listener: &listener,
    };
    let mut table = Table::new(plan);
    sweep.fill(&mut table, options.shard.unwrap_or(Shard::WHOLE).of(plan.rows()))?;
    Ok(table)
}

struct Sweep<'a> {
    plan: &'a Plan,
    store: &'a Store<'a>,
    budget: Budget,
    compute: Compute,
    interrupt: &'a Interrupt,
    listener: Listener<'a>,
}

/// Rows of one trace that are replayed together.
struct Batch<'a> {
    trace: &'a Found<'a>,
    rows: Vec<usize>,
}

impl<'a> Sweep<'a> {
    fn fill(&self, table: &mut Table, rows: Range<usize>) -> Result<()> {
        let Self { plan, store, .. } = *self;
        let width = plan.configurations();
        let sources =
            if rows.is_empty() { 0..0 } else { rows.start / width..rows.end.div_ceil(width) };
        let traces = self.find_traces(sources.clone())?;
        // Two names for one trace, or two spellings of a size, are computed once.
        let mut first_with = HashMap::new();
        let (mut wanted, mut twins) = (Vec::new(), Vec::new());
        for row in rows {
            let trace = match &traces[row / width - sources.start] {
                Ok(trace) => trace,
                Err(error) => {
                    table.set(row, Cell::Failed(error.to_string()));
                    continue;
                }
            };
            let (digest, key) = (&trace.identity.digest, plan.point(row).key(&trace.identity));
            if plan.point(row).config.policy.is_custom() {
                wanted.push((trace, row));
            } else if self.compute != Compute::All
                && let Some(record) = store.get(digest, &key)
            {
                table.set(row, Cell::Stored(record.into()));
            } else if self.compute == Compute::Nothing {
                table.set(row, Cell::Failed(NOT_STORED.into()));
            } else if let Some(&first) = first_with.get(&(digest, key.clone())) {
                twins.push((row, first));
            } else {
                first_with.insert((digest, key), row);
                wanted.push((trace, row));
            }
        }
        let by_trace = wanted.chunk_by(|a, b| a.1 / width == b.1 / width);
        let batches = by_trace
            .flat_map(|rows| self.batches(rows[0].0, rows.iter().map(|&(_, row)| row).collect()));
        self.compute(&batches.collect::<Vec<_>>(), table)?;
        twins.into_iter().for_each(|(row, first)| table.copy(first, row));
        Ok(())
    }

    fn find_traces(&self, sources: Range<usize>) -> Result<Vec<Result<Found<'a>>>> {
        let sources = &self.plan.sources[sources];
        let needs = vec![Needs { bytes: BYTES_PER_BATCH, work: 1.0 }; sources.len()];
        (self.listener)(Update::Reading(0.0));
        let mut found = Vec::new();
        let find = |index: usize, _| sources[index].find(self.store, self.interrupt, self.listener);
        schedule::run(&needs, self.budget, find, |index, trace| {
            found.push((index, trace));
            (self.listener)(Update::Reading(found.len() as f64 / sources.len() as f64));
            Ok(())
        })?;
        found.sort_by_key(|&(index, _)| index);
        Ok(found.into_iter().map(|(_, trace)| trace).collect())
    }

    fn configs(&self, rows: &[usize]) -> Vec<&'a Config> {
        rows.iter().map(|&row| &self.plan.point(row).config).collect()
    }

    /// Cuts a trace's rows into batches that fit the budget, keeping equal views together.
    fn batches(&self, trace: &'a Found<'a>, mut rows: Vec<usize>) -> Vec<Batch<'a>> {
        let mut views = HashMap::new();
        rows.sort_by_cached_key(|&row| {
            *views.entry(numbering(&self.plan.point(row).config)).or_insert(row)
        });
        let needed = |rows: &[usize]| bytes_needed(&trace.identity, &self.configs(rows));
        let (mut rest, mut batches) = (&rows[..], Vec::new());
        while !rest.is_empty() {
            let most = rest.len().min(BATCH_ROWS);
            let fitting = (2..=most).take_while(|&n| needed(&rest[..n]) <= self.budget.bytes);
            let (rows, later) = rest.split_at(fitting.last().unwrap_or(1));
            batches.push(Batch { trace, rows: rows.into() });
            rest = later;
        }
        let largest = batches.iter().map(|batch| needed(&batch.rows)).max().unwrap_or(0);
        if largest > self.budget.bytes {
            (self.listener)(Update::Note(&format!(
                "{}: one replay may take {}, which is over the budget of {}; such replays run alone",
                trace.source.name,
                bytes(largest),
                bytes(self.budget.bytes)
            )));
        }
        batches
    }

    fn compute(&self, batches: &[Batch], table: &mut Table) -> Result<()> {
        let needs = batches.iter().map(|Batch { trace, rows }| Needs {
            bytes: bytes_needed(&trace.identity, &self.configs(rows)),
            work: (trace.identity.references as f64 + 1.0) * rows.len() as f64,
        });
        let needs: Vec<_> = needs.collect();
        let (all, mut done) = (needs.iter().map(|needs| needs.work).sum::<f64>(), 0.0);
        (self.listener)(Update::Replaying(0.0));
        let work = |index: usize, cores| {
            let Batch { trace, rows } = &batches[index];
            let configs: Vec<_> = self.configs(rows).into_iter().cloned().collect();
            self.interrupt.check().context(|| trace.source.name.clone())?;
            trace.with_trace(|trace| results(trace, self.interrupt, &configs, cores))
        };
        schedule::run(&needs, self.budget, work, |index, results| {
            let Batch { trace, rows } = &batches[index];
            let results = results.unwrap_or_else(|error| vec![Err(error.to_string()); rows.len()]);
            for (&row, result) in rows.iter().zip(results) {
                let (digest, key) =
                    (&trace.identity.digest, self.plan.point(row).key(&trace.identity));
                let cell = match result {
                    // Its name does not tell what it does, so a later sweep could not trust this.
                    Ok(fields) if self.plan.point(row).config.policy.is_custom() => {
                        Cell::Computed(Record::new(digest, &key, fields).into())
                    }
                    Ok(fields) => Cell::Computed(self.store.put(digest, &key, fields)?.into()),
                    Err(message) => Cell::Failed(message),
                };
                table.set(row, cell);
            }
            done += needs[index].work;
            (self.listener)(Update::Replaying(done / all));
            Ok(())
        })
    }
}

/// The result of each configuration, or why that one has none.
fn results(
    trace: &Trace,
    interrupt: &Interrupt,
    configs: &[Config],
    cores: usize,
) -> Result<Vec<Result<Fields, String>>> {
    match replay(&interrupt.watch(trace), configs, cores) {
        Ok(outcomes) => {
            let fields = |outcome| match json!(outcome) {
                Value::Object(fields) => Ok(fields),
                other => Err(format!("{other} is no row")),
            };
            Ok(outcomes.iter().map(fields).collect())
        }
        // A configuration that does not suit the trace must not fail the others of its batch.
        Err(error @ (Error::Invalid(_) | Error::Unfit(_))) => {
            if configs.len() == 1 {
                return Ok(vec![Err(error.to_string())]);
            }
            let (left, right) = configs.split_at(configs.len() / 2);
            Ok([results(trace, interrupt, left, cores)?, results(trace, interrupt, right, cores)?]
                .concat())
        }
        Err(error) => Err(error).context(|| trace.name().into()),
    }
}
