//! Writes a table in the forms that `replay` has, but a row at a time.

use std::collections::BTreeSet;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use pagetape::sweep::Table;
use serde::ser::{SerializeMap, Serializer};
use serde_json::{Map, Value};

use crate::outfile::{Files, OutFile, failed};
use crate::output::{self, OutputArgs};
use crate::text::{self, say};

/// Where the table goes, and in what form.
pub struct Destination<'a> {
    file: Option<(&'a Path, OutputArgs)>,
    stdout: Option<OutputArgs>,
}

impl<'a> Destination<'a> {
    /// `--json` and `--csv` apply to `asked`, or else to stdout: a file that the plan names is
    /// written the same way every time.
    pub fn new(asked: Option<&'a Path>, planned: Option<&'a Path>, flags: OutputArgs) -> Self {
        let is_chosen = flags.json || flags.csv;
        let by_name = |path: &'a Path| {
            let json = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("json"));
            (path, OutputArgs { json, csv: !json })
        };
        match asked {
            Some(path) if path == Path::new("-") => Self { file: None, stdout: Some(flags) },
            Some(path) if is_chosen => Self { file: Some((path, flags)), stdout: None },
            Some(path) => Self { file: Some(by_name(path)), stdout: None },
            None => Self {
                file: planned.map(by_name),
                stdout: (is_chosen || planned.is_none()).then_some(flags),
            },
        }
    }

    pub fn file(&self) -> Option<(&'a Path, OutputArgs)> {
        self.file
    }

    /// Refuses a file that the sweep itself uses.
    pub fn check(&self, files: &mut Files) -> Result<()> {
        if self.stdout.is_some() {
            files.prints();
        }
        Ok(self.file.map_or(Ok(()), |(path, _)| files.claim("-o or `output`", path))?)
    }

    pub fn write(&self, table: &Table) -> Result<()> {
        if let Some((path, format)) = self.file {
            let (pending, mut file) = OutFile::create(path)?;
            write(table, format, &mut file).with_context(|| failed(path))?;
            pending.commit()?;
            say(format_args!("wrote {}", path.display()));
        }
        Ok(self.stdout.map_or(Ok(()), |format| write(table, format, &mut io::stdout().lock()))?)
    }
}

fn write(table: &Table, format: OutputArgs, out: &mut dyn Write) -> io::Result<()> {
    let mut out = BufWriter::new(out);
    if format.json {
        let mut json = serde_json::Serializer::pretty(&mut out);
        let mut document = json.serialize_map(None)?;
        document.serialize_entry("schema", &output::SCHEMA)?;
        document.serialize_entry("results", table)?;
        document.end()?;
        writeln!(out)?;
    } else if format.csv {
        write_csv(table, &mut out).map_err(output::io_error)?;
    } else {
        writeln!(out, "{}", for_people(table).trim_end())?;
    }
    out.flush()
}

fn rows<'a>(table: &'a Table) -> impl Iterator<Item = Value> + 'a {
    table.rows().map(|row| row.to_json())
}

fn write_csv(table: &Table, out: &mut dyn Write) -> csv::Result<()> {
    let flat = |row| {
        let mut cells = Map::new();
        output::flatten(String::new(), row, &mut cells);
        cells
    };
    // A column that only some rows have goes after its neighbour in the first of them.
    let mut columns: Vec<String> = Vec::new();
    for row in rows(table).map(flat) {
        let mut next = 0;
        for (name, _) in row {
            let mut from_next = (next..columns.len()).chain(0..next);
            next = 1 + from_next.find(|&place| columns[place] == name).unwrap_or_else(|| {
                columns.insert(next, name);
                next
            });
        }
    }
    if columns.is_empty() {
        return Ok(());
    }
    let mut csv = csv::Writer::from_writer(out);
    csv.write_record(&columns)?;
    for row in rows(table).map(flat) {
        let cell = |column| row.get(column).map_or_else(String::new, output::cell);
        csv.write_record(columns.iter().map(cell))?;
    }
    Ok(csv.flush()?)
}

/// The main columns, less those that no row has.
fn for_people(table: &Table) -> String {
    let mut settings = BTreeSet::new();
    for row in rows(table) {
        let names = row["settings"].as_object().into_iter().flat_map(Map::keys);
        settings.extend(names.map(|name| format!("/settings/{name}")));
    }
    let counts = ["/frames", "/references", "/faults", "/writebacks", "/tlb/walks", "/error"];
    let columns: Vec<&str> = (["/trace", "/policy", "/page_size"].into_iter())
        .chain(settings.iter().map(String::as_str))
        .chain(counts)
        .collect();
    let cell = |row: &Value, column: &str| match (column, row.pointer(column)) {
        (_, Some(Value::String(text))) => text.clone(),
        ("/frames", Some(Value::Null)) if row.get("error").is_none() => "unlimited".into(),
        ("/page_size", size) => size.and_then(Value::as_u64).map_or_else(String::new, text::bytes),
        (_, number) => number.and_then(Value::as_u64).map_or_else(String::new, text::count),
    };
    let line = |row| columns.iter().map(|column| cell(&row, column)).collect();
    let mut lines: Vec<Vec<String>> = rows(table).map(line).collect();
    let name = |column: &&str| column.rsplit('/').next().unwrap_or_default().replace('_', " ");
    let mut header: Vec<_> = columns.iter().map(name).collect();
    for column in (0..columns.len()).rev() {
        if lines.iter().all(|line| line[column].is_empty()) {
            header.remove(column);
            lines.iter_mut().for_each(|line| drop(line.remove(column)));
        }
    }
    text::table(&header, &lines)
}
