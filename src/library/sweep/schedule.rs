//! Runs tasks side by side within a budget.

use std::sync::mpsc;
use std::thread;

use super::budget::Budget;
use crate::library::error::{Context, Result};

/// What a task takes.
#[derive(Clone, Copy, Debug)]
pub struct Needs {
    pub bytes: u64,
    /// In any unit, as long as all tasks have the same.
    pub work: f64,
}

/// Calls `work` with each task's index and the cores that it may use, and `done` on this thread
/// with each result. After an error from `done`, no task starts.
///
/// The longest task that fits goes first. It gets cores by its share of the work that is left, or
/// of the memory if that is more. One that fits no budget runs alone.
pub fn run<T: Send>(
    tasks: &[Needs],
    budget: Budget,
    work: impl Fn(usize, usize) -> T + Sync,
    mut done: impl FnMut(usize, T) -> Result<()>,
) -> Result<()> {
    if budget.cores == 1 {
        // A policy from Python must stay on its caller's thread.
        return (0..tasks.len()).try_for_each(|task| done(task, work(task, 1)));
    }
    let mut waiting: Vec<usize> = (0..tasks.len()).rev().collect();
    waiting.sort_by(|&a, &b| tasks[a].work.total_cmp(&tasks[b].work));
    let bytes = |task: usize| tasks[task].bytes.min(budget.bytes);
    let mut work_left: f64 = tasks.iter().map(|task| task.work).sum();
    let mut free = budget;
    let (finish, finished) = mpsc::channel();
    thread::scope(|scope| {
        loop {
            while free.cores > 0
                && let Some(place) = waiting.iter().rposition(|&task| bytes(task) <= free.bytes)
            {
                let task = waiting.remove(place);
                let of_memory = 1.0 / (budget.bytes / bytes(task).max(1)) as f64;
                let for_work = tasks[task].work / work_left * free.cores as f64;
                let share = for_work.max(of_memory * budget.cores as f64);
                let cores = (share.round() as usize).clamp(1, free.cores);
                work_left -= tasks[task].work;
                free = Budget { cores: free.cores - cores, bytes: free.bytes - bytes(task) };
                let (finish, work) = (finish.clone(), &work);
                thread::Builder::new()
                    .spawn_scoped(scope, move || {
                        // A panic is passed on, or else the wait for this task would never end.
                        let work = std::panic::AssertUnwindSafe(|| work(task, cores));
                        let _ = finish.send((task, cores, std::panic::catch_unwind(work)));
                    })
                    .context(|| "cannot start a thread".into())?;
            }
            if free.cores == budget.cores {
                return Ok(());
            }
            let (task, cores, result) = finished.recv().expect("this thread holds a sender");
            free = Budget { cores: free.cores + cores, bytes: free.bytes + bytes(task) };
            done(task, result.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))?;
        }
    })
}

#[cfg(test)]
mod tests {
    use std::sync::{Barrier, Mutex};

    use super::*;

    #[test]
    fn every_task_runs_once_and_the_budget_holds() {
        let mut random = fastrand::Rng::with_seed(1);
        let tasks: Vec<_> =
            (0..200).map(|_| Needs { bytes: random.u64(..130), work: random.f64() }).collect();
        let running = Mutex::new(Vec::new());
        let mut finished = Vec::new();
        let work = |task: usize, cores: usize| {
            let mut now = running.lock().unwrap();
            now.push((task, cores));
            let bytes: u64 = now.iter().map(|&(task, _)| tasks[task].bytes.min(100)).sum();
            assert!(bytes <= 100 && now.iter().map(|(_, cores)| cores).sum::<usize>() <= 4);
        };
        let done = |task, ()| {
            running.lock().unwrap().retain(|&(other, _)| other != task);
            finished.push(task);
            Ok(())
        };
        run(&tasks, Budget { cores: 4, bytes: 100 }, work, done).unwrap();
        finished.sort_unstable();
        assert!(finished.into_iter().eq(0..200));
    }

    #[test]
    fn all_cores_are_used() {
        // The tasks meet, which they can only if they run at the same time.
        let cores_of = |tasks: usize, bytes: u64, at_once: usize| {
            let (meeting, mut given) = (Barrier::new(at_once), Vec::new());
            let work = |_, cores| (meeting.wait(), cores).1;
            let needs = vec![Needs { bytes, work: 1.0 }; tasks];
            let done = |_, cores| {
                given.push(cores);
                Ok(())
            };
            run(&needs, Budget { cores: 4, bytes: 100 }, work, done).unwrap();
            given
        };
        assert_eq!(cores_of(4, 1, 4), [1; 4]);
        assert_eq!(cores_of(2, 1, 2), [2; 2]);
        assert_eq!(cores_of(1, 1, 1), [4]);
        assert_eq!(cores_of(3, 60, 1), [4; 3]);
    }
}
