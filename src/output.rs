//! Results on stdout: a table for people, JSON or CSV for scripts.

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::cli::transcript;
use crate::outfile::{OutFile, failed};
use crate::text::printable;

/// The version of every JSON document's layout.
pub const SCHEMA: u32 = 1;

/// The flags that choose how results are printed.
#[derive(Clone, Copy, Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub struct OutputArgs {
    /// Print the results as JSON
    #[arg(long, conflicts_with = "csv")]
    pub json: bool,
    /// Print the results as CSV
    #[arg(long)]
    pub csv: bool,
}

impl OutputArgs {
    /// Prints `document` in the chosen form. `for_people` gives the text when no flag is set.
    pub fn print(
        self,
        document: &impl Serialize,
        for_people: impl FnOnce() -> String,
    ) -> Result<()> {
        if transcript::is_capturing() {
            let json = serde_json::to_string(document)?;
            transcript::keep(|captured| captured.document = json);
            return Ok(());
        }
        self.write(&mut io::stdout().lock(), document, for_people)
    }

    /// As [`Self::print`], to `out`.
    pub fn write(
        self,
        out: &mut dyn Write,
        document: &impl Serialize,
        for_people: impl FnOnce() -> String,
    ) -> Result<()> {
        let text = if self.json {
            let mut fields = Map::from_iter([("schema".into(), SCHEMA.into())]);
            fields.extend(fields_of(document)?);
            serde_json::to_string_pretty(&fields)?
        } else if self.csv {
            to_csv(fields_of(document)?)?
        } else {
            for_people()
        };
        writeln!(out, "{}", text.trim_end_matches('\n'))?;
        Ok(out.flush()?)
    }
}

/// How many columns a table for people may take: `COLUMNS`, or else the terminal's width.
pub fn table_width() -> usize {
    const WITHOUT_TERMINAL: usize = 120;
    let asked = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
    let terminal = || terminal_size::terminal_size_of(io::stdout()).map(|size| size.0.0.into());
    asked.filter(|&columns| columns > 0).or_else(terminal).unwrap_or(WITHOUT_TERMINAL)
}

/// Writes a page or a document whole, or leaves `path` as it was.
pub fn write_page(path: &Path, text: &str) -> Result<()> {
    write_file(path, text.as_bytes())
}

/// The same for any bytes.
pub fn write_file(path: &Path, bytes: &[u8]) -> Result<()> {
    if path == Path::new("-") {
        return Ok(io::stdout().write_all(bytes)?);
    }
    let (pending, mut file) = OutFile::create(path)?;
    file.write_all(bytes).with_context(|| failed(path))?;
    Ok(pending.commit()?)
}

fn fields_of(document: &impl Serialize) -> Result<Map<String, Value>> {
    Ok(serde_json::from_value(serde_json::to_value(document)?)?)
}

/// One line for each of the document's `results`, or one for the document if it has none.
fn to_csv(mut document: Map<String, Value>) -> Result<String> {
    let rows = match document.shift_remove("results") {
        Some(Value::Array(rows)) => rows,
        _ => vec![document.into()],
    };
    let rows: Vec<Map<String, Value>> = rows
        .into_iter()
        .map(|row| {
            let mut cells = Map::new();
            flatten(String::new(), row, &mut cells);
            cells
        })
        .collect();
    let mut seen = std::collections::HashSet::new();
    let columns: Vec<&String> =
        rows.iter().flat_map(Map::keys).filter(|&c| seen.insert(c)).collect();
    if columns.is_empty() {
        return Ok(String::new());
    }
    let mut csv = csv::Writer::from_writer(Vec::new());
    csv.write_record(&columns)?;
    for row in &rows {
        csv.write_record(
            columns.iter().map(|&column| row.get(column).map_or_else(String::new, cell)),
        )?;
    }
    Ok(String::from_utf8(csv.into_inner()?)?)
}

/// The CSV library's own conversion loses the kind, by which a closed pipe is known.
pub fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

/// Names nested values by their path: `tlb.walks`, `processes.0.faults`.
pub fn flatten(path: String, value: Value, cells: &mut Map<String, Value>) {
    let members: Vec<(String, Value)> = match value {
        Value::Object(fields) => fields.into_iter().collect(),
        Value::Array(items) => {
            items.into_iter().enumerate().map(|(i, v)| (i.to_string(), v)).collect()
        }
        plain => {
            cells.insert(path, plain);
            return;
        }
    };
    for (name, member) in members {
        flatten(if path.is_empty() { name } else { format!("{path}.{name}") }, member, cells);
    }
}

pub fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        // A spreadsheet would run these as formulas. A lone `-` names stdin and is harmless.
        Value::String(text)
            if text != "-" && text.trim_start().starts_with(['=', '+', '-', '@']) =>
        {
            format!("'{}", printable(text))
        }
        Value::String(text) => printable(text),
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn csv_flattens_rows_and_disarms_formulas() {
        let rows =
            json!({"results": [{"name": "=1+1", "tlb": {"walks": 3}}, {"name": "a,b", "n": -1}]});
        let csv = to_csv(fields_of(&rows).unwrap()).unwrap();
        assert_eq!(csv, "name,tlb.walks,n\n'=1+1,3,\n\"a,b\",,-1\n");
    }
}
