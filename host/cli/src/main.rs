//! `elements-host`: arguments, output and signals.

mod arguments;
mod launches;
mod logging;
mod run;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use elements_provision::Diagnostics;
use elements_runtime::{Application, Host, Options};

use self::arguments::{Arguments, Command};

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    logging::set_up();
    let runtime = match tokio::runtime::Runtime::new() {
        Ok(runtime) => runtime,
        Err(error) => return fail(&format!("error: cannot start the host's threads: {error}")),
    };
    let result = runtime.block_on(dispatch(arguments));
    // A compile that a signal has interrupted is not worth waiting for.
    runtime.shutdown_background();
    result.map_or_else(|errors| fail(&errors), |()| ExitCode::SUCCESS)
}

async fn dispatch(arguments: Arguments) -> Result<(), Diagnostics> {
    let mut options = Options::default();
    (options.cache, options.builtins) = (cache_folder(), elements_builtins::all());
    match arguments.command {
        None => {
            let launches = arguments::launches(&arguments.launches);
            run::run(&Host::new(options)?, &launches).await
        }
        Some(Command::Check { launches }) => {
            let launches = arguments::launches(&launches);
            let provisions = launches::load(&Host::new(options)?, &launches).await?;
            Application::check(&provisions)?;
            for provision in &provisions {
                say(format_args!("provision {}\n\n", provision.name()));
                provision.report().iter().for_each(|atom| say(format_args!("{atom}\n")));
            }
            Ok(())
        }
        Some(Command::Inspect { atom }) => Host::new(options)?.inspect(&atom).await.map(say),
    }
}

fn cache_folder() -> Option<PathBuf> {
    let variable =
        |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let shared = || variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    variable("ELEMENTS_CACHE_DIR").or_else(|| Some(shared()?.join("elements")))
}

/// Unlike `print!`, this does not panic when the reader has gone away.
fn say(text: impl std::fmt::Display) {
    let mut stdout = std::io::stdout().lock();
    let _ = write!(stdout, "{text}").and_then(|()| stdout.flush());
}

fn fail(error: &dyn std::fmt::Display) -> ExitCode {
    let _ = writeln!(std::io::stderr(), "{}", error.to_string().trim_end());
    ExitCode::FAILURE
}
