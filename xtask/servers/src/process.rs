//! A running server's processes.

use std::fs::{self, File};
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};

/// Generous, because crash recovery may share a small machine with a compiler.
const START_LIMIT: Duration = Duration::from_secs(120);

/// A server's main process and those that it forks.
pub(crate) struct Process {
    main: Child,
    log: PathBuf,
}

impl Process {
    /// Starts `command` with its standard error in a new file at `log`.
    pub(crate) fn spawn(mut command: Command, log: &Path) -> Result<Self> {
        // In a group of its own the server misses the terminal's Ctrl-C, and its owner stops it.
        command.process_group(0);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(File::create(log)?);
        let main = command
            .spawn()
            .with_context(|| format!("cannot start {}", command.get_program().display()))?;
        Ok(Self { main, log: log.into() })
    }

    pub(crate) fn id(&self) -> Pid {
        Pid::from_child(&self.main)
    }

    /// Waits until the log holds `message`. An error quotes the log.
    pub(crate) fn wait_for(&mut self, message: &str) -> Result<()> {
        let deadline = Instant::now() + START_LIMIT;
        loop {
            let exit = self.main.try_wait()?;
            let log = fs::read(&self.log)?;
            let log = String::from_utf8_lossy(&log);
            if let Some(status) = exit {
                bail!("the server ended ({status}); it logged:\n{log}");
            }
            if log.contains(message) {
                return Ok(());
            }
            ensure!(
                Instant::now() < deadline,
                "not ready after {START_LIMIT:?}; it logged:\n{log}"
            );
            thread::sleep(Duration::from_millis(10));
        }
    }

    /// Sends `signal` to all processes, the main one first.
    pub(crate) fn signal_all(&self, signal: Signal) -> Result<()> {
        kill_process(self.id(), signal)?;
        self.signal_children(signal);
        Ok(())
    }

    fn signal_children(&self, signal: Signal) {
        for child in children(self.id()) {
            // This fails only for a child that has just ended by itself.
            let _ = kill_process(child, signal);
        }
    }

    /// Sends `signal` to the main process and waits until all processes have ended.
    pub(crate) fn stop(mut self, signal: Signal) -> Result<()> {
        // The id of a process that was waited for may be someone else's by now.
        if self.main.try_wait()?.is_none() {
            kill_process(self.id(), signal)?;
        }
        // Every process of the server inherits this pipe, so it closes with the last of them.
        if let Some(mut pipe) = self.main.stdout.take() {
            io::copy(&mut pipe, &mut io::sink())?;
        }
        self.main.wait()?;
        Ok(())
    }

    /// Sends SIGKILL to all processes and waits until they have ended.
    pub(crate) fn kill(mut self) -> Result<()> {
        if self.main.try_wait()?.is_none() {
            // Frozen, the main process can neither fork more children nor react to their deaths.
            kill_process(self.id(), Signal::STOP)?;
            self.signal_children(Signal::KILL);
        }
        self.stop(Signal::KILL)
    }
}

/// PostgreSQL's children leave their process group, so a signal to the group would miss them.
/// Where there is no `/proc` none is found, and they exit once they notice their parent's death.
fn children(parent: Pid) -> impl Iterator<Item = Pid> {
    fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(move |entry| {
        let id = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
        let status = fs::read_to_string(entry.path().join("status")).ok()?;
        let its_parent = status.lines().find_map(|line| line.strip_prefix("PPid:"))?;
        (Pid::from_raw(its_parent.trim().parse().ok()?) == Some(parent)).then_some(id)
    })
}
