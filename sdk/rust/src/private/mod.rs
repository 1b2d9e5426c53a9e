//! What the macros expand to. None of it is for direct use, and it changes with them.

#![allow(missing_docs, reason = "hidden from the documentation, and partly generated")]

mod bindings;
mod description;
mod exports;
#[cfg(not(target_arch = "wasm32"))]
pub mod native;
mod operation;

pub use {schemars, serde, wit_bindgen};

pub use self::bindings::imports::elements::atom as wit;
pub use self::bindings::imports::elements::atom::log;
pub use self::bindings::{atom, filter, listener, provider, router, transformer, worker};
pub use self::description::{
    Description, Mapping, column_mapping, declare, declare_table, read_column, read_table_cell,
    table_mapping,
};
pub(crate) use self::exports::abort_cause;
pub use self::exports::{
    Atom, Export, Home, Hook, HookOutcome, Interceptor, Listener, NoHooks, Room, Router,
    Transformer, Worker, parse_config, with_atom,
};
pub use self::operation::{Of, Operation, Statuses, Undocumented};
pub use crate::__stage_table as stage_table;
pub use crate::catalyst::offer::{Decline, Offer};
pub use crate::catalyst::table::StageTable;
use crate::{Error, ErrorKind, Provision, Result};

pub mod errors {
    pub use crate::{Error, ErrorKind};
}

pub mod std_types {
    pub use std::string::String;
    pub use std::vec::Vec;
}

/// What an `#[inject]` field can hold.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be injected into a field",
    note = "a field takes a handle made by `import!`; resources such as `Sql` belong to a scope, so take them as arguments"
)]
pub trait Inject {
    const INTERFACE: &'static str;

    fn inject() -> Self;

    fn describe(description: &mut Description) {
        description.requires(Self::INTERFACE);
    }
}

impl<T: Inject> Inject for Option<T> {
    const INTERFACE: &'static str = T::INTERFACE;

    fn inject() -> Self {
        wit::registry::is_bound(T::INTERFACE).then(T::inject)
    }

    fn describe(description: &mut Description) {
        description.accepts(T::INTERFACE);
    }
}

/// Fails unless the public atom `name` offers `interface`.
pub fn check_name(interface: &str, name: &str) -> Result<()> {
    fn path(interface: &str) -> Option<&str> {
        interface.split('@').next()
    }
    match Provision.interfaces_of(name)? {
        Some(offers) if offers.iter().any(|offer| path(offer) == path(interface)) => Ok(()),
        Some(_) => Err(Error::invalid(format!("`{name}` does not offer {interface}"))),
        None => Err(Error::of(ErrorKind::NotFound, format!("no public atom is called `{name}`"))),
    }
}

/// Points the next call through `interface` at the atom `name`, if there is a name.
pub fn aim(interface: &str, name: Option<&str>) {
    if let Some(Err(error)) = name.map(|name| wit::registry::redirect(interface, name)) {
        panic!("{error}");
    }
}
