//! Tables whose columns are named, by a header or by the user, in any order.

mod advice;
mod cells;
mod grid;
mod guess;
mod header;
mod rows;
mod unnamed;
mod values;

use super::export::{Layout, Output};
use super::format::{Format, Syntax};
use super::overrides::Overrides;
use super::text::{Reading, Sample};
use crate::{Access, AccessKind, Error, Result, Task};
pub(super) use advice::advice;
pub(super) use unnamed::with_columns;
use values::ORDERS;

pub(super) const FORMAT: Format = Format {
    name: "csv",
    summary: "a table with named columns: `address,op,size`",
    syntax: Syntax::Text(propose),
    layout: Some(Layout::Table("process,thread,kind,address,size,page_order\n", write)),
};

fn write(out: &mut Output, task: Task, access: &Access) {
    let kind = match access.kind {
        AccessKind::Fetch => ",fetch,0x",
        AccessKind::Load => ",load,0x",
        AccessKind::Store => ",store,0x",
        AccessKind::Modify => ",modify,0x",
    };
    let order = ORDERS[usize::from(access.descending) | usize::from(access.alternates) << 1];
    out.decimal(task.process.0.into()).text(",").decimal(task.thread.0.into());
    out.text(kind).hex(access.address.0, 1).text(",").decimal(access.size);
    out.text(",").text(order).text("\n");
}

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    header::reading(sample, given).ok_or_else(|| {
        let advice = given.named.then(|| advice(sample)).flatten().unwrap_or_default();
        Error::Refused(format!("no header names a column `address` or `page`{advice}"))
    })
}
