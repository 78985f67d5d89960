//! The results, in every form that was asked for.

mod hgrm;
mod json;
mod svg;
mod table;
mod text;
pub mod units;

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use crate::control::Identity;
use crate::error::Error;
use crate::options::Options;
use crate::stats::Scenario;

const PERCENTILES: [f64; 5] = [50.0, 90.0, 99.0, 99.9, 99.99];

pub struct Report<'a> {
    options: &'a Options,
    identities: Vec<Identity>,
    scenarios: Vec<Scenario>,
}

impl<'a> Report<'a> {
    pub fn begin(options: &'a Options, identities: Vec<Identity>) -> Result<Self, Error> {
        let report = Self { options, identities, scenarios: Vec::new() };
        // A bad path should fail now rather than after the run.
        report.write_files()?;
        report.print_text(&text::heading(options, &report.identities))?;
        Ok(report)
    }

    /// Reports a scenario at once, so that a later failure does not lose it.
    pub fn add(&mut self, scenario: Scenario) -> Result<(), Error> {
        self.print_text(&text::scenario(self.options, &scenario))?;
        if let Some(directory) = &self.options.hgrm {
            for (name, contents) in hgrm::files(self.options, &scenario) {
                write(&directory.join(name), &contents)?;
            }
        }
        self.scenarios.push(scenario);
        self.write_files()
    }

    /// Returns the number of error replies.
    pub fn finish(self) -> Result<u64, Error> {
        if self.json_on_stdout() {
            print(&json::document(&self))?;
        } else if self.scenarios.len() > 1 {
            print(&text::summary(self.options, &self.scenarios))?;
        }
        let measurements = self.scenarios.iter().flat_map(|scenario| &scenario.measurements);
        Ok(measurements.map(|measurement| measurement.tally.errors()).sum())
    }

    fn json_on_stdout(&self) -> bool {
        self.options.json.as_deref() == Some(Path::new("-"))
    }

    fn print_text(&self, text: &str) -> Result<(), Error> {
        if self.json_on_stdout() { Ok(()) } else { print(text) }
    }

    fn write_files(&self) -> Result<(), Error> {
        if let Some(path) = &self.options.hgrm {
            fs::create_dir_all(path)
                .map_err(Error::system(format!("create {}", path.display())))?;
        }
        if let Some(path) = self.options.json.as_ref().filter(|_| !self.json_on_stdout()) {
            write(path, &json::document(self))?;
        }
        self.options.svg.iter().try_for_each(|path| write(path, &svg::document(self)))
    }
}

pub fn print(text: &str) -> Result<(), Error> {
    io::stdout().write_all(text.as_bytes()).map_err(Error::system("write to standard output"))
}

fn write(path: &Path, contents: &str) -> Result<(), Error> {
    fs::write(path, contents).map_err(Error::system(format!("write {}", path.display())))
}
