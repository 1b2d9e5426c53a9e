use std::io::IsTerminal;

use tracing_subscriber::EnvFilter;

/// What the host logs unless `ELEMENTS_LOG` says otherwise. sqlx's own lines repeat ours, and may
/// hold statements that nobody has masked.
const DEFAULT: &str = "info,sqlx=off";

/// Sends the log to standard error.
pub(crate) fn set_up() {
    let wanted = std::env::var("ELEMENTS_LOG").unwrap_or_default();
    let filter = EnvFilter::builder().parse_lossy(format!("{DEFAULT},{wanted}"));
    let colours = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    logger.with_ansi(colours).with_target(false).log_internal_errors(false).init();
}
