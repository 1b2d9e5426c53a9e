use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::{env, fs};

use elements_toolchain::cache::Cache;

use crate::{Finished, Project, Running, checkout};

/// The host in a temporary folder, as a user has it: on `PATH`, and with no checkout at hand.
pub struct Installation {
    /// The user's home, in which commands start.
    pub home: Project,
}

impl Installation {
    /// Installs the host that the tests run.
    pub fn new() -> Self {
        let home = Project::empty();
        for folder in ["bin", "cache"] {
            fs::create_dir(home.path(folder)).unwrap();
        }
        let (built, installed) = (home.command(&[]), home.path("bin/elements-host"));
        // A file that is being copied cannot be run, as long as any thread's child has it open.
        assert!(
            Command::new("cp").arg(built.get_program()).arg(installed).status().unwrap().success()
        );
        // The tools that the atoms of the checkout were built with need not be fetched again.
        let tools = Cache::from_env().unwrap().root().read_dir().unwrap().flatten();
        for entry in tools.filter(|entry| entry.path().join(".complete").exists()) {
            symlink(entry.path(), home.path("cache").join(entry.file_name())).unwrap();
        }
        Self { home }
    }

    /// A line for the shell, in a folder below the home.
    pub fn shell(&self, folder: &str, line: &str) -> Command {
        let others = env::split_paths(&env::var_os("PATH").unwrap()).collect::<Vec<PathBuf>>();
        let path = env::join_paths([vec![self.home.path("bin")], others].concat()).unwrap();
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", line]).current_dir(self.home.path(folder)).stdin(Stdio::null());
        for (name, _) in
            env::vars().filter(|(name, _)| name.starts_with("CARGO") && name != "CARGO_HOME")
        {
            shell.env_remove(name);
        }
        shell.env("PATH", path).env("ELEMENTS_CACHE_DIR", self.home.path("cache"));
        // What the SDK depends on need not be compiled again either.
        shell.env("CARGO_TARGET_DIR", checkout().join("target/test-cache/cargo"));
        shell.env_remove("ELEMENTS_LOG");
        shell
    }

    /// Runs a line to its end, however long it compiles.
    pub fn attempt(&self, folder: &str, line: &str) -> Finished {
        let output = self.shell(folder, line).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Finished {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    /// Runs a line that must succeed, and returns its output.
    #[track_caller]
    pub fn run(&self, folder: &str, line: &str) -> String {
        let Finished { code, stdout, stderr } = self.attempt(folder, line);
        assert_eq!(code, Some(0), "{line}\n{stdout}{stderr}");
        stdout
    }

    /// Starts a line that serves, on a free port.
    pub fn start(&self, folder: &str, line: &str) -> Running {
        Running::start(self.shell(folder, &format!("exec {line} port=0")))
    }
}

impl Default for Installation {
    fn default() -> Self {
        Self::new()
    }
}
