use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use tempfile::TempDir;

use crate::Running;

/// The root of the checkout.
pub fn checkout() -> PathBuf {
    let package = env::var_os("CARGO_MANIFEST_DIR").expect("run this through cargo");
    Path::new(&package).parent().unwrap().to_owned()
}

/// A temporary folder in which the host runs.
pub struct Project(TempDir);

/// A run of the host that has ended.
#[derive(Debug)]
pub struct Finished {
    /// The exit code, unless a signal ended it.
    pub code: Option<i32>,
    /// Standard output.
    pub stdout: String,
    /// Standard error.
    pub stderr: String,
}

impl Project {
    /// An empty one, whose name has a space and an accent.
    pub fn empty() -> Self {
        Self(tempfile::Builder::new().prefix("élan vital ").tempdir().unwrap())
    }

    /// One with `app.yaml`.
    pub fn with(provision: &str) -> Self {
        let project = Self::empty();
        project.write("app.yaml", provision);
        project
    }

    /// One whose `app.yaml` has a server on a free port, then `atoms`.
    pub fn serving(atoms: &str) -> Self {
        let web = "  web: {use: http-server, config: {addresses: ['http://127.0.0.1:0/']}}";
        Self::with(&format!("atoms:\n{web}\n{atoms}"))
    }

    /// The path of a file in it.
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a text file, in which `ATOMS/` stands for the folder of the built atoms.
    pub fn write(&self, name: &str, text: &str) {
        self.write_bytes(
            name,
            text.replace("ATOMS/", &format!("{}/target/atoms/", checkout().display())).as_bytes(),
        );
    }

    /// Writes a file in one step, and the folders above it.
    pub fn write_bytes(&self, name: &str, bytes: &[u8]) {
        let (path, draft) = (self.path(name), self.path(".draft"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&draft, bytes).unwrap();
        fs::rename(draft, path).unwrap();
    }

    /// The host's command. An argument that starts with `@` is a path in the checkout.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let beside_tests =
            || env::current_exe().unwrap().ancestors().nth(2).unwrap().join("elements-host");
        let mut command =
            Command::new(env::var_os("ELEMENTS_HOST_BIN").map_or_else(beside_tests, PathBuf::from));
        for argument in arguments {
            command.arg(
                argument
                    .strip_prefix('@')
                    .map_or_else(|| argument.into(), |path| checkout().join(path)),
            );
        }
        command.current_dir(self.0.path()).stdin(Stdio::null());
        command
            .env("ELEMENTS_CACHE_DIR", checkout().join("target/test-cache"))
            .env_remove("ELEMENTS_LOG")
            .env_remove("ELEMENTS_ADMIN_TOKEN");
        command
    }

    /// Runs the host until it ends by itself.
    pub fn run(&self, arguments: &[&str]) -> Finished {
        Running::spawn(self.command(arguments)).wait()
    }

    /// Runs the host, expects it to fail before it listens, and returns what it said.
    #[track_caller]
    pub fn refused(&self, arguments: &[&str]) -> String {
        let finished = self.run(arguments);
        assert_eq!((finished.code, finished.stdout.as_str()), (Some(1), ""), "{}", finished.stderr);
        finished.stderr
    }

    /// Starts the host and waits until it listens.
    pub fn start(&self, arguments: &[&str]) -> Running {
        Running::start(self.command(arguments))
    }

    /// Starts the host on `app.yaml`.
    pub fn serve(&self) -> Running {
        self.start(&["app.yaml"])
    }
}
