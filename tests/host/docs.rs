//! The examples in the README and the manual. Those in Rust are doc tests of their crates.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use elements_tests::{Answer, Project, Running, checkout};
use walkdir::WalkDir;

/// The pages whose YAML is whole provisions.
const PAGES: [&str; 18] = [
    "atoms/atoms",
    "atoms/catalyst",
    "atoms/jobs",
    "atoms/messages",
    "atoms/outbound",
    "atoms/standard",
    "stores/cassandra",
    "stores/entities",
    "stores/files",
    "stores/mongodb",
    "stores/neo4j",
    "stores/sql",
    "stores/sql-in-production",
    "operating/authentication",
    "operating/cluster",
    "operating/http",
    "operating/operations",
    "operating/tls",
];

fn read(path: &str) -> String {
    fs::read_to_string(checkout().join(path)).unwrap()
}

/// The README and every page of the manual.
pub fn pages() -> Vec<PathBuf> {
    let files = WalkDir::new(checkout().join("docs")).into_iter().map(|file| file.unwrap());
    let files = files.map(|file| file.into_path()).chain([checkout().join("README.md")]);
    files.filter(|file| file.extension().is_some_and(|extension| extension == "md")).collect()
}

pub fn blocks(path: &str, language: &str) -> Vec<String> {
    let (text, fence) = (read(path), format!("```{language}\n"));
    let found = text.split(&fence).skip(1).map(|rest| rest.split("```").next().unwrap().to_owned());
    let found: Vec<_> = found.collect();
    assert!(!found.is_empty(), "{path} has no {language}");
    found
}

/// A folder that looks like the checkout, without its data.
fn beside_the_samples() -> Project {
    let project = Project::empty();
    fs::create_dir(project.path("target")).unwrap();
    for path in ["target/atoms", "provisions"] {
        symlink(checkout().join(path), project.path(path)).unwrap();
    }
    project
}

pub fn replay(session: &str, host: &Running) {
    for exchange in session.split("$ curl -s http://127.0.0.1:8080").skip(1) {
        let (command, expected) = exchange.trim_end().split_once('\n').unwrap();
        let url = |path: &str| format!("http://{}{path}", host.authority());
        let request = match command.split_once(" -d ") {
            Some((path, body)) => {
                host.request("POST", &url(path)).body(body.trim_matches('\'').to_owned())
            }
            None => host.request("GET", &url(command)),
        };
        assert_eq!(Answer::to(request).text, expected);
    }
}

#[test]
fn the_readme_s_sessions_and_first_atom_work_as_shown() {
    let (project, sessions) = (beside_the_samples(), blocks("README.md", "console"));
    replay(
        &sessions[0],
        &project.start(&["provisions/bank.yaml", "port=0", "database-url=sqlite:bank.db"]),
    );
    assert!(read("atoms/notes/src/lib.rs").ends_with(&blocks("README.md", "rust")[0]));
    project.write("notes.yaml", &blocks("README.md", "yaml")[0]);
    replay(&sessions[1], &project.start(&["notes.yaml", "port=0"]));
    assert_eq!(blocks("docs/atoms/atoms.md", "wit"), [read("atoms/utility/wit/greeter.wit")]);
}

#[test]
fn every_provision_in_the_manual_passes_check() {
    let project = beside_the_samples();
    let authority = elements_test_servers::Authority::generate().unwrap();
    project.write("ca.pem", &authority.pem());
    project.issue(&authority, "server");
    for provision in PAGES.iter().flat_map(|page| blocks(&format!("docs/{page}.md"), "yaml")) {
        project.write("app.yaml", &provision);
        let mut command = project.command(&["check", "app.yaml"]);
        command.env("IMPORTER_KEY", "0123456789abcdefg");
        let checked = Running::spawn(command).wait();
        assert_eq!(checked.code, Some(0), "{provision}{}", checked.stderr);
    }
}

#[test]
fn the_command_lines_for_systemd_and_docker_serve_the_tenant_shown() {
    let project = beside_the_samples();
    project.write("acme.yaml", &blocks("docs/operating/operations.md", "yaml")[0]);
    for deployment in [
        blocks("docs/operating/operations.md", "ini"),
        blocks("docs/operating/operations.md", "dockerfile"),
    ]
    .concat()
    {
        let line = deployment
            .lines()
            .find(|line| line.contains("--tenants"))
            .unwrap()
            .split_once("elements-host")
            .unwrap()
            .1;
        let line =
            line.replace(['"', ',', ']'], "").replace("/etc/elements", ".").replace(":9090", ":0")
                + " port=0";
        let host = project.start(&line.split_whitespace().collect::<Vec<_>>());
        Answer::to(host.request("GET", "/hello/you").header("host", "acme.example.com")).ok();
    }
}

#[test]
fn every_link_between_pages_leads_somewhere() {
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            // Those that start with a dash are the commands of specifications.
            .filter(|link| !link.contains("://") && !link.starts_with('-'))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let slug = |line: &str| {
                line.trim_start_matches(['#', ' '])
                    .to_lowercase()
                    .replace(' ', "-")
                    .replace([',', '`', '\''], "")
            };
            let has_anchor = || {
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && slug(line) == anchor)
            };
            assert!(
                target.exists() && (anchor.is_empty() || has_anchor()),
                "{}: {link}",
                page.display()
            );
        }
    }
}
