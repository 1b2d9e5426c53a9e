//! A real browser, for tests of pages.

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use elements_toolchain::apt::{self, Package};
use elements_toolchain::cache::Cache;
use elements_toolchain::program;

/// Headless Chromium.
pub struct Browser {
    program: PathBuf,
    library_path: Option<OsString>,
}

impl Browser {
    /// The one that `ELEMENTS_TEST_BROWSER` names, else an installed one, else Debian's, unpacked
    /// into the cache.
    pub fn locate() -> Result<Self> {
        let named = env::var_os("ELEMENTS_TEST_BROWSER").map(PathBuf::from);
        if let Some(program) = named.or_else(|| {
            ["chromium", "chromium-browser", "google-chrome"].into_iter().find_map(program::find)
        }) {
            return Ok(Self { program, library_path: None });
        }
        ensure!(apt::is_available(), "install Chromium, or set ELEMENTS_TEST_BROWSER to it");
        let root = Cache::from_env()?.entry("chromium", |root| {
            eprintln!("Fetching Chromium");
            apt::unpack(&[Package::Named("chromium"), Package::Named("chromium-common")], root)
        })?;
        // PulseAudio's library finds its own parts by an absolute path, which unpacking breaks.
        let folders: Vec<_> = env::split_paths(&apt::library_path(&root)?).collect();
        let library_path = env::join_paths(
            folders.iter().flat_map(|folder| [folder.clone(), folder.join("pulseaudio")]),
        )?;
        Ok(Self {
            program: root.join("usr/lib/chromium/chromium"),
            library_path: Some(library_path),
        })
    }

    /// Loads a page from loopback, and returns its document as the browser has parsed it.
    pub fn document(&self, url: &str) -> Result<String> {
        let profile = tempfile::tempdir()?;
        let mut browser = Command::new(&self.program);
        browser.args([
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-sync",
            "--no-proxy-server",
        ]);
        browser.args([
            "--disable-background-networking",
            "--disable-component-update",
            "--dump-dom",
        ]);
        // The browser must reach nothing but the page.
        browser.arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
        if rustix::process::geteuid().is_root() {
            browser.arg("--no-sandbox");
        }
        browser.arg(format!("--user-data-dir={}", profile.path().display())).arg(url);
        let output =
            browser.envs(self.library_path.iter().map(|path| ("LD_LIBRARY_PATH", path))).output();
        let output = output.with_context(|| format!("cannot start {}", self.program.display()))?;
        ensure!(
            output.status.success(),
            "the browser failed: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        Ok(String::from_utf8(output.stdout)?)
    }
}
