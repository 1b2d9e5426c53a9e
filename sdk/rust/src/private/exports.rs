//! Leads the host's calls to the instance's atom.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::thread::LocalKey;

use super::atom::exports::elements::atom::lifecycle::{self, Descriptor};
use super::filter::exports::elements::atom::interceptor;
use super::listener::exports::elements::atom::subscriber::{self, Subscription};
use super::provider::exports::elements::atom::resource_provider;
use super::router::exports::elements::atom::routes::{self, Route};
use super::transformer::exports::elements::atom::transforms;
use super::wit::http;
use super::wit::scopes::ScopeInfo;
use super::worker::exports::elements::atom::jobs::{self, Job};
use super::{Description, Operation, StageTable};
use crate::http::{Decision, Request, Response};
use crate::messages::Message;
use crate::{Error, Result};

pub type Room<A> = RefCell<Option<A>>;
pub type Home<A> = LocalKey<Room<A>>;

#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an atom",
    note = "add `#[derive(Atom)]` to it"
)]
pub trait Atom: Sized + 'static {
    fn describe(description: &mut Description);
    fn create(config: &str) -> Result<Self>;
    fn hook(&mut self, hook: Hook) -> Result<()>;
    fn home() -> &'static Home<Self>;
}

pub trait Router: Atom {
    /// Each route's method, path and documentation.
    fn routes() -> Vec<(&'static str, &'static str, Operation)>;

    fn handle(&mut self, index: u32, request: &Request) -> Result<Response>;
}

pub trait Interceptor: Atom {
    fn before(&mut self, _: &Request) -> Result<Decision> {
        Ok(Decision::Proceed)
    }

    fn after(&mut self, _: &Request, response: Response) -> Result<Response> {
        Ok(response)
    }
}

pub trait Worker: Atom {
    /// Each job's name, and whether the host opens its scope.
    const JOBS: &'static [(&'static str, bool)];

    fn run(&mut self, index: u32) -> Result<()>;
}

pub trait Listener: Atom {
    /// Each subscription's name and pattern.
    const SUBSCRIPTIONS: &'static [(&'static str, &'static str)];

    fn receive(&mut self, index: u32, message: Message) -> Result<()>;
}

pub trait Transformer: Atom {
    const TRANSFORMS: &'static [&'static str];

    fn stages() -> StageTable;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hook {
    Init,
    PostInit,
    Start,
    Launched,
    Shutdown,
    OnOpen,
    OnCommit,
    AfterCommit,
    OnAbort,
    OnClosed,
    OnShutdown,
}

pub trait NoHooks {
    fn __describe_hooks(_: &mut Description) {}

    fn __run_hook(&mut self, _: Hook) -> Result<()> {
        Ok(())
    }
}

impl<A: Atom> NoHooks for A {}

#[diagnostic::on_unimplemented(message = "a hook returns `()` or `Result<()>`, not `{Self}`")]
pub trait HookOutcome {
    fn into_result(self) -> Result<()>;
}

impl HookOutcome for () {
    fn into_result(self) -> Result<()> {
        Ok(())
    }
}

impl<E: Into<Error>> HookOutcome for Result<(), E> {
    fn into_result(self) -> Result<()> {
        self.map_err(Into::into)
    }
}

pub fn parse_config<T: serde::de::DeserializeOwned>(config: &str) -> Result<T> {
    serde_json::from_str(config)
        .map_err(|error| Error::invalid(format!("bad configuration: {error}")))
}

/// A component is never re-entered, so the atom is never borrowed twice.
pub fn with_atom<A: Atom, T>(call: impl FnOnce(&mut A) -> T) -> T {
    A::home().with_borrow_mut(|atom| call(atom.as_mut().expect("the host calls `init` first")))
}

thread_local! {
    /// Set while `on-abort` runs.
    static ABORT_CAUSE: RefCell<Option<Option<Error>>> = const { RefCell::new(None) };
}

pub(crate) fn abort_cause() -> Option<Option<Error>> {
    ABORT_CAUSE.with_borrow(Clone::clone)
}

pub struct Export<A>(PhantomData<A>);

macro_rules! hooks {
    ($($function:ident($($ignored:ty)?) => $hook:ident,)*) => {$(
        fn $function($(_: $ignored)?) -> Result<()> {
            with_atom(|atom: &mut A| atom.hook(Hook::$hook))
        }
    )*};
}

impl<A: Atom> lifecycle::Guest for Export<A> {
    fn describe() -> Descriptor {
        let mut description = Description::default();
        A::describe(&mut description);
        description.into_descriptor()
    }

    fn init(config: String) -> Result<()> {
        let mut atom = A::create(&config)?;
        atom.hook(Hook::Init)?;
        A::home().set(Some(atom));
        Ok(())
    }

    hooks! {
        post_init() => PostInit,
        start() => Start,
        launched() => Launched,
        shutdown() => Shutdown,
    }
}

impl<A: Atom> resource_provider::Guest for Export<A> {
    fn on_abort(_: ScopeInfo, cause: Option<Error>) -> Result<()> {
        ABORT_CAUSE.set(Some(cause));
        let result = with_atom(|atom: &mut A| atom.hook(Hook::OnAbort));
        ABORT_CAUSE.set(None);
        result
    }

    hooks! {
        on_open(ScopeInfo) => OnOpen,
        on_commit(ScopeInfo) => OnCommit,
        after_commit(ScopeInfo) => AfterCommit,
        on_closed(ScopeInfo) => OnClosed,
        on_shutdown() => OnShutdown,
    }
}

impl<A: Worker> jobs::Guest for Export<A> {
    fn list_jobs() -> Vec<Job> {
        A::JOBS.iter().map(|&(name, scoped)| Job { name: name.into(), scoped }).collect()
    }

    fn run(index: u32) -> Result<()> {
        with_atom(|atom: &mut A| atom.run(index))
    }
}

impl<A: Listener> subscriber::Guest for Export<A> {
    fn list_subscriptions() -> Vec<Subscription> {
        let all = A::SUBSCRIPTIONS.iter();
        all.map(|&(name, pattern)| Subscription { name: name.into(), pattern: pattern.into() })
            .collect()
    }

    fn receive(index: u32, message: subscriber::Message) -> Result<()> {
        with_atom(|atom: &mut A| atom.receive(index, Message(message)))
    }
}

impl<A: Transformer> transforms::Guest for Export<A> {
    fn list_transforms() -> Vec<String> {
        A::TRANSFORMS.iter().map(|&name| name.into()).collect()
    }

    fn run(segment: Vec<u8>) -> Result<Vec<u8>> {
        A::stages().run(&segment)
    }
}

impl<A: Interceptor> interceptor::Guest for Export<A> {
    fn before(request: http::Request) -> Result<interceptor::Decision> {
        Ok(match with_atom(|atom: &mut A| atom.before(&Request::from_wit(request)))? {
            Decision::Proceed => interceptor::Decision::Proceed(None),
            Decision::ProceedAs(request) => {
                interceptor::Decision::Proceed(Some(request.headers().0.clone()))
            }
            Decision::Respond(response) => interceptor::Decision::Respond(response.into_wit()),
        })
    }

    fn after(request: http::Request, response: http::Response) -> Result<http::Response> {
        let (request, response) = (Request::from_wit(request), Response::from_wit(response));
        with_atom(|atom: &mut A| atom.after(&request, response)).map(Response::into_wit)
    }
}

impl<A: Router> routes::Guest for Export<A> {
    fn list_routes() -> Vec<Route> {
        let route = |(method, path, operation): (&str, &str, Operation)| Route {
            method: method.into(),
            path: path.into(),
            operation: Some(operation.finish()),
        };
        A::routes().into_iter().map(route).collect()
    }

    fn handle(index: u32, request: http::Request) -> Result<http::Response> {
        with_atom(|atom: &mut A| atom.handle(index, &Request::from_wit(request)))
            .map(Response::into_wit)
    }
}
