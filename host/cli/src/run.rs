//! Runs provisions until a signal stops them.

use elements_provision::{Diagnostic, Diagnostics};
use elements_runtime::{Application, Host};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::launches::{self, Launch};
use crate::say;

pub(crate) async fn run(host: &Host, launches: &[Launch]) -> Result<(), Diagnostics> {
    let mut signals = Signals::listen()?;
    let provisions = tokio::select! {
        provisions = launches::load(host, launches) => provisions?,
        () = signals.stop() => return Ok(()),
    };
    // A signal during the launch is kept until the atoms that have started can be shut down.
    let application = Application::launch(provisions).await?;
    let urls = application.serve();
    urls.iter().for_each(|url| say(format_args!("listening on {url}\n")));
    if urls.is_empty() {
        application.shutdown().await;
        return Ok(());
    }
    signals.stop().await;
    tracing::info!("draining; a second signal stops the host at once");
    tokio::select! {
        () = application.shutdown() => Ok(()),
        () = signals.stop() => Err(Diagnostic::unplaced("stopped before the running requests had ended").into()),
    }
}

struct Signals {
    interrupt: Signal,
    terminate: Signal,
}

impl Signals {
    fn listen() -> Result<Self, Diagnostic> {
        let listen = |kind| {
            signal(kind).map_err(|error| {
                Diagnostic::unplaced(format!("cannot listen for signals: {error}"))
            })
        };
        Ok(Self {
            interrupt: listen(SignalKind::interrupt())?,
            terminate: listen(SignalKind::terminate())?,
        })
    }

    async fn stop(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
        }
    }
}
