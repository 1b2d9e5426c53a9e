//! Figures, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::sync::atomic::Ordering;

use crate::manager::ResourceManager;
use crate::tenancy::{Figures, LATENCY_BOUNDS};

/// What one scrape has gathered.
#[derive(Default)]
pub struct Metrics {
    families: BTreeMap<&'static str, Family>,
    /// The labels that every sample gets, written out.
    labels: String,
}

struct Family {
    kind: &'static str,
    help: &'static str,
    samples: String,
}

impl Metrics {
    /// Adds a sample. A name that ends in `_total` is a counter, and any other a gauge. The prefix
    /// `elements_` and the labels of the tenant and the atom are added.
    pub fn add(
        &mut self,
        name: &'static str,
        help: &'static str,
        labels: &[(&str, &str)],
        value: u64,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.sample((name, kind, help), "", labels, &value);
    }

    /// Says whose samples follow.
    pub fn select(&mut self, tenant: &str, atom: Option<&str>) {
        self.labels = format!("tenant=\"{}\"", escape(tenant));
        self.labels.extend(atom.map(|atom| format!(",atom=\"{}\"", escape(atom))));
    }

    pub(crate) fn gather(&mut self, manager: &ResourceManager) {
        let (running, waiting) = manager.admission.load();
        self.select(&manager.name, None);
        self.add("scopes_running", "Calls that have been admitted and not ended.", &[], running);
        self.add("scopes_waiting", "Calls that wait to be admitted.", &[], waiting);
        for (index, node) in manager.nodes.iter().enumerate() {
            // Private atoms of different files may have one name, and a series must be unique.
            if manager.nodes[..index].iter().any(|earlier| earlier.name == node.name) {
                continue;
            }
            self.select(&manager.name, Some(&node.name));
            if let Some(component) = node.component() {
                self.add(
                    "atom_info",
                    "The component that serves.",
                    &[("sha256", &component.compiled.digest)],
                    1,
                );
                self.gather_atom(&component.profile.budget.figures);
            }
            node.services().iter().for_each(|service| service.metrics(self));
        }
    }

    fn gather_atom(&mut self, figures: &Figures) {
        let read = |count: &std::sync::atomic::AtomicU64| count.load(Ordering::Relaxed);
        for (outcome, count) in
            [("ok", read(&figures.successes))].into_iter().chain(figures.failures.lock().clone())
        {
            self.add(
                "requests_total",
                "Requests and job runs, by how they ended.",
                &[("outcome", outcome)],
                count,
            );
        }
        for (cause, count) in figures.tally.aborts() {
            self.add("aborts_total", "Attempts that rolled back.", &[("cause", cause)], count);
        }
        self.add(
            "aborts_after_effects_total",
            "Scopes that aborted after a lasting effect.",
            &[],
            figures.tally.aborts_after_effects(),
        );
        self.add("commits_total", "Attempts that committed.", &[], figures.tally.commits());
        self.add(
            "retries_total",
            "Attempts that followed a failed one.",
            &[],
            figures.tally.retries(),
        );
        self.add(
            "memory_bytes",
            "Memory of instances and buffered bodies.",
            &[],
            read(&figures.memory),
        );
        self.add(
            "dropped_log_lines_total",
            "Lines past the log volume.",
            &[],
            read(&figures.dropped_log_lines),
        );

        let family = (
            "request_duration_seconds",
            "histogram",
            "From a request's admission line to its outcome.",
        );
        let bounds = LATENCY_BOUNDS.iter().map(f64::to_string).chain(["+Inf".to_owned()]);
        let count = bounds.zip(&figures.latencies).fold(0, |below, (bound, count)| {
            let total = below + read(count);
            self.sample(family, "_bucket", &[("le", &bound)], &total);
            total
        });
        self.sample(family, "_sum", &[], &(read(&figures.microseconds) as f64 / 1e6));
        self.sample(family, "_count", &[], &count);
    }

    fn sample(
        &mut self,
        family: (&'static str, &'static str, &'static str),
        suffix: &str,
        labels: &[(&str, &str)],
        value: &dyn fmt::Display,
    ) {
        let (name, kind, help) = family;
        let more: String =
            labels.iter().map(|(label, value)| format!(",{label}=\"{}\"", escape(value))).collect();
        let family = self.families.entry(name).or_insert_with(|| Family {
            kind,
            help,
            samples: String::new(),
        });
        let _ =
            writeln!(family.samples, "elements_{name}{suffix}{{{}{more}}} {value}", self.labels);
    }
}

fn escape(value: &str) -> String {
    value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
}

impl fmt::Display for Metrics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.families.iter().try_for_each(|(name, Family { kind, help, samples })| {
            write!(f, "# HELP elements_{name} {help}\n# TYPE elements_{name} {kind}\n{samples}")
        })
    }
}
