//! `elements-host`: arguments, output and signals.

mod admin;
mod arguments;
mod build;
mod db;
mod launches;
mod schema;
mod spec;
mod supervisor;
mod telemetry;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use elements_provision::{Diagnostic, Diagnostics};
use elements_runtime::{Application, Compiler, Host, Options};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use self::arguments::{Arguments, Command, Serving};
use self::telemetry::Telemetry;

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    if matches!(arguments.command, Some(Command::Compile)) {
        return Compiler::serve().map_or_else(|error| fail(&error), |()| ExitCode::SUCCESS);
    }
    // Every client and every database connection takes a file descriptor.
    let most = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });

    let started = Telemetry::set_up(&arguments.serving).and_then(|telemetry| {
        let runtime = tokio::runtime::Runtime::new()
            .map_err(|error| Diagnostic::unplaced(format!("cannot start threads: {error}")))?;
        Ok((telemetry, runtime))
    });
    let (telemetry, runtime) = match started {
        Ok(started) => started,
        Err(error) => return fail(&Diagnostics::from(error)),
    };
    let result = runtime.block_on(dispatch(arguments));
    runtime.shutdown_background();
    result.unwrap_or_else(|errors| telemetry.fail(&errors))
}

async fn dispatch(arguments: Arguments) -> Result<ExitCode, Diagnostics> {
    match arguments.command {
        None => supervisor::run(arguments.serving).await?,
        Some(Command::Check { launches }) => {
            let (launches, _) = arguments::launches(&launches, true);
            let provisions = launches::load(&host()?, &launches).await?;
            Application::check(provisions.iter().map(|loaded| &loaded.provision))?;
            for launches::Loaded { provision, .. } in &provisions {
                say(format_args!("provision {}\n\n", provision.name()));
                provision.report().iter().for_each(|atom| say(format_args!("{atom}\n")));
            }
        }
        Some(Command::New { folder, lang }) => build::new(&folder, lang)?,
        Some(Command::Build { launches: words, watch }) => {
            let words = build::with_a_provision(words);
            let (launches, _) = arguments::launches(&words, true);
            if watch {
                build::watch(launches)?;
                supervisor::run(Serving { launches: words, watch, ..arguments.serving }).await?;
            } else {
                build::once(&launches)?;
            }
        }
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "elements-host", &mut script);
            say(String::from_utf8_lossy(&script));
        }
        Some(Command::Inspect { atom }) => say(host()?.inspect(&atom).await?),
        Some(Command::Db { command }) => {
            return Ok(db::run(command).await);
        }
        Some(Command::Spec(arguments)) => return spec::run(arguments).await,
        Some(Command::Schema) => say(format_args!("{:#}\n", schema::of_provisions())),
        Some(Command::Compile) => {}
    }
    Ok(ExitCode::SUCCESS)
}

fn host() -> Result<Host, Diagnostics> {
    // This path leads to the running program even after an upgrade has replaced its file.
    let program = Some(PathBuf::from("/proc/self/exe"))
        .filter(|path| path.exists())
        .or_else(|| std::env::current_exe().ok());
    let mut options = Options::default();
    options.compiler = program.map(|program| Compiler::new(program, "__compile"));
    (options.cache, options.builtins) = (Options::default_cache(), elements_builtins::all());
    Host::new(options)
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
