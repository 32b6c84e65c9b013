//! What a page is made of, and its HTML. The template escapes all text.

use askama::Template;

use super::plot::Chart;
use crate::{Finding, Result};

const STYLE: &str = include_str!("../../assets/page.css");
const SCRIPT: &str = include_str!("../../assets/page.js");
const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Template)]
#[template(path = "page.html")]
pub(super) struct Document {
    pub title: String,
    pub about: Vec<String>,
    pub sections: Vec<Section>,
}

pub(super) struct Section {
    pub title: &'static str,
    pub about: String,
    /// Side by side where there is room.
    pub panels: Vec<Panel>,
}

pub(super) struct Panel {
    pub heading: Option<String>,
    pub items: Vec<Item>,
}

pub(super) enum Item {
    Chart(Chart),
    Findings {
        shown: Vec<Finding>,
        folded: Vec<Finding>,
        /// The commands to try.
        next: Vec<String>,
    },
    Text(String),
    /// Lines to paste.
    Lines(Vec<String>),
    /// Small print.
    Aside(String),
    /// With a title they can be folded away.
    Tables {
        title: Option<String>,
        open: bool,
        tables: Vec<Table>,
    },
    /// Why something is not there.
    Missing(String),
}

pub(super) struct Table {
    pub title: String,
    pub about: String,
    pub columns: Vec<String>,
    pub rows: Vec<Row>,
}

pub(super) struct Row {
    pub name: String,
    pub aside: String,
    pub cells: Vec<String>,
}

impl Document {
    pub fn html(&self) -> Result<String> {
        self.render().map_err(|error| crate::Error::Page(error.to_string()))
    }

    fn has_charts(&self) -> bool {
        let mut items = self.sections.iter().flat_map(|s| &s.panels).flat_map(|panel| &panel.items);
        items.any(|item| matches!(item, Item::Chart(_)))
    }
}

impl Section {
    /// A section of one panel.
    pub fn of(title: &'static str, about: impl Into<String>, items: Vec<Item>) -> Self {
        Self { title, about: about.into(), panels: vec![Panel { heading: None, items }] }
    }
}

/// Plotly, without the typesetter of formulas that follows it: that would read `$` in labels.
fn plotly_script() -> String {
    const END: &str = "</script>";
    let mut scripts = plotly::Plot::offline_js_sources();
    scripts.truncate(scripts.find(END).map_or(scripts.len(), |at| at + END.len()));
    scripts
}
