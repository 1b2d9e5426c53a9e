//! Cleans up after an owner that dies without running its destructors.
//!
//! A shell reads from a pipe that only the owner holds, and the kernel closes that pipe however the
//! owner ends. Linux's parent-death signal would not do: it fires when the spawning *thread* ends.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal};

/// Each line of input is the server's current process id, or empty while it is down.
const SCRIPT: &str = r#"
server=
while read -r line; do server=$line; done
if [ -n "$server" ]; then kill "-$1" "$server"; sleep 1; fi
rm -rf "$2"
"#;

/// Stops a server and removes its folder if this process dies. Dropping it calls that off.
pub(crate) struct Watchdog {
    shell: Child,
}

impl Watchdog {
    pub(crate) fn start(stop_signal: Signal, folder: &Path) -> Result<Self> {
        let shell = Command::new("/bin/sh")
            .args(["-c", SCRIPT, "elements-server-watchdog", &stop_signal.as_raw().to_string()])
            .arg(folder)
            // It must outlive a signal to its owner's whole group.
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .context("cannot start /bin/sh to watch over the server")?;
        Ok(Self { shell })
    }

    /// Names the process to stop from now on, if any.
    pub(crate) fn watch(&mut self, server: Option<Pid>) -> Result<()> {
        let line = server.map(|id| id.as_raw_nonzero().to_string()).unwrap_or_default();
        let pipe = self.shell.stdin.as_mut().context("the watchdog has no input")?;
        writeln!(pipe, "{line}").context("the server's watchdog has ended")
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        let _ = self.shell.kill();
        let _ = self.shell.wait();
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;

    use super::*;

    #[test]
    fn the_owners_death_stops_the_server_and_removes_its_folder() -> Result<()> {
        let folder = tempfile::tempdir()?;
        let mut server = Command::new("sleep").arg("60").spawn()?;
        let mut watchdog = Watchdog::start(Signal::KILL, folder.path())?;
        watchdog.watch(Some(Pid::from_child(&server)))?;

        drop(watchdog.shell.stdin.take());
        watchdog.shell.wait()?;
        assert_eq!(server.wait()?.signal(), Some(Signal::KILL.as_raw()));
        assert!(!folder.path().exists());
        Ok(())
    }
}
