//! A policy that is written in Python.

use pagetape::replay::PageId;
use pagetape::replay::policy::{
    Arrival, Instance, Memory, Policy, PolicySpec, REGISTRY, Repeats, Use,
};
use pyo3::prelude::*;

use crate::call::Call;
use crate::errors::{PolicyError, exception};

#[pyfunction]
pub fn policies() -> Vec<&'static str> {
    REGISTRY.iter().map(|policy| policy.name).collect()
}

/// An item of a `policy` argument.
#[derive(FromPyObject)]
pub enum Choice {
    BuiltIn(String),
    /// Its name, and a function from frames to its [`Hooks`].
    Written(String, Py<PyAny>),
}

pub fn specs(choices: Vec<Choice>, call: &Call) -> PyResult<Vec<PolicySpec>> {
    let spec = |choice| match choice {
        Choice::BuiltIn(text) => {
            PolicySpec::parse(&text, REGISTRY).map_err(|it| exception(pagetape::Error::from(it)))
        }
        Choice::Written(name, make) => Ok(written(name, make, call.clone())),
    };
    choices.into_iter().map(spec).collect()
}

fn written(name: String, make: Py<PyAny>, call: Call) -> PolicySpec {
    PolicySpec::custom(&name.clone(), false, move |frames| {
        let made = |py: Python<'_>| make.bind(py).call1((frames.get(),))?.extract::<Hooks>();
        let hooks = (!call.has_ended()).then(|| Python::attach(made));
        let hooks = hooks.and_then(|hooks| hooks.map_err(|error| call.fail(error)).ok());
        let (name, call, hooks) = (name.clone(), call.clone(), hooks.unwrap_or_default());
        Instance::new(Written { name, call, hooks, pages: Vec::new(), hand: 0 })
    })
}

/// A bound method, unless the policy does without it.
type Hook = Option<Py<PyAny>>;

#[derive(Default, FromPyObject)]
struct Hooks {
    insert: Hook,
    hit: Hook,
    write: Hook,
    miss: Hook,
    evict: Hook,
    remove: Hook,
    forget: Hook,
    resize: Hook,
    merge_hits: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Unknown,
    Held,
    Evicted,
}

/// After an exception it calls Python no more, and evicts any page until the replay has stopped.
struct Written {
    name: String,
    call: Call,
    hooks: Hooks,
    pages: Vec<Standing>,
    hand: usize,
}

impl Written {
    #[inline]
    fn tell(&self, hook: &Hook, number: usize) {
        if let Some(method) = hook
            && !self.call.has_ended()
            && let Err(exception) = Python::attach(|py| method.bind(py).call1((number,)).map(drop))
        {
            self.call.fail(exception);
        }
    }

    #[inline]
    fn tell_of_write(&self, used: Use) {
        if used.write {
            self.tell(&self.hooks.write, used.page.index());
        }
    }

    fn victim(&self, evict: &Bound<'_, PyAny>) -> PyResult<usize> {
        let answer = evict.call0()?;
        let page = answer.extract::<usize>().ok();
        let why = match page.map(|page| (page, self.pages.get(page))) {
            Some((page, Some(Standing::Held))) => return Ok(page),
            Some((_, Some(Standing::Evicted))) => "it was evicted, and not inserted again",
            Some(_) => "it was never inserted, or was removed since",
            None => "that is no page",
        };
        Err(PolicyError::new_err(format!(
            "{}.evict() returned {}, which is not resident: {why}. Return a page that insert() \
             gave, and drop it from the policy's state there and in remove()",
            self.name,
            answer.repr()?
        )))
    }

    #[cold]
    fn any_victim(&mut self) -> usize {
        let mut turn = (self.hand..self.pages.len()).chain(0..self.hand);
        let found = turn.find(|&page| self.pages[page] == Standing::Held);
        self.hand = found.expect("a policy is asked for a victim only while it holds a page");
        self.hand
    }
}

impl Policy for Written {
    fn grow(&mut self, pages: usize) {
        self.pages.resize(pages, Standing::Unknown);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.tell(&self.hooks.hit, used.page.index());
        self.tell_of_write(used);
    }

    fn miss(&mut self, used: Use, _: &mut dyn Memory) {
        self.tell(&self.hooks.miss, used.page.index());
    }

    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        let evict = self.hooks.evict.as_ref().filter(|_| !self.call.has_ended());
        let named = evict.map(|evict| Python::attach(|py| self.victim(evict.bind(py))));
        let named = named.and_then(|page| page.map_err(|error| self.call.fail(error)).ok());
        let victim = named.unwrap_or_else(|| self.any_victim());
        self.pages[victim] = Standing::Evicted;
        PageId(victim as u32)
    }

    fn insert(&mut self, used: Use, _: Arrival) {
        self.pages[used.page.index()] = Standing::Held;
        self.tell(&self.hooks.insert, used.page.index());
        self.tell_of_write(used);
    }

    fn remove(&mut self, page: PageId) {
        match std::mem::replace(&mut self.pages[page.index()], Standing::Unknown) {
            Standing::Held => self.tell(&self.hooks.remove, page.index()),
            Standing::Evicted => self.tell(&self.hooks.forget, page.index()),
            Standing::Unknown => {}
        }
    }

    fn resize(&mut self, frames: usize) {
        self.tell(&self.hooks.resize, frames);
    }

    #[inline]
    fn repeats(&self) -> Repeats {
        let hears_hits = self.hooks.hit.is_some() || self.hooks.write.is_some();
        if hears_hits && !self.hooks.merge_hits { Repeats::Matter } else { Repeats::LastOnly }
    }
}
