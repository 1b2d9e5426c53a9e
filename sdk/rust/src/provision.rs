use serde::de::DeserializeOwned;

use crate::__private::wit::registry::{self, Entry};
use crate::__private::wit::scopes::{self, Verdict};
use crate::{Error, Resource, Result};

/// The atom's provision: its scopes and its public names.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Provision;

impl Resource for Provision {
    fn open() -> Result<Self> {
        Ok(Self)
    }
}

impl Provision {
    /// Runs `work` in a scope of its own, which commits if it succeeds and rolls back if not. On a
    /// retry `work` runs again, so it should change nothing but its resources.
    ///
    /// Inside another scope this is an independent transaction. Once it has committed a write, the
    /// outer scope is no longer retried.
    ///
    /// ```no_run
    /// # use elements_sdk::prelude::*;
    /// # fn archive(provision: Provision) -> Result<()> {
    /// provision.commit(|sql: Sql, files: Files| {
    ///     let notes: Vec<String> = sql.query("SELECT body FROM notes", ())?;
    ///     files.write("notes.txt", notes.join("\n"))?;
    ///     sql.execute("DELETE FROM notes", ())
    /// })?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn commit<Arguments, T>(&self, mut work: impl Work<Arguments, T>) -> Result<T> {
        scopes::open()?;
        loop {
            let result = work.attempt();
            match scopes::finish(result.as_ref().map(|_| ()))? {
                Verdict::Again => {}
                Verdict::Committed | Verdict::Aborted => return result,
            }
        }
    }

    /// The configuration value `atom.key` of a public atom. One that holds a secret is denied.
    pub fn lookup<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        match registry::lookup(name)? {
            None => Ok(None),
            Some(Entry::Value(json)) => serde_json::from_str(&json)
                .map_err(|error| Error::invalid(format!("`{name}`: {error}"))),
            Some(_) => {
                Err(Error::invalid(format!("`{name}` is not a value; ask for `{name}.KEY`")))
            }
        }
    }

    /// The interfaces that the public atom `name` offers, if there is one.
    pub fn interfaces_of(&self, name: &str) -> Result<Option<Vec<String>>> {
        Ok(match registry::lookup(name)? {
            Some(Entry::Atom(interfaces)) => Some(interfaces),
            _ => None,
        })
    }
}

/// A closure of up to eight [`Resource`]s that returns a [`Result`].
pub trait Work<Arguments, T> {
    #[doc(hidden)]
    fn attempt(&mut self) -> Result<T>;
}

macro_rules! work {
    ($($resource:ident)*) => {
        impl<Closure, T, $($resource: Resource),*> Work<($($resource,)*), T> for Closure
        where
            Closure: FnMut($($resource),*) -> Result<T>,
        {
            fn attempt(&mut self) -> Result<T> {
                self($($resource::open()?),*)
            }
        }
    };
}

work!();
work!(A);
work!(A B);
work!(A B C);
work!(A B C D);
work!(A B C D E);
work!(A B C D E F);
work!(A B C D E F G);
work!(A B C D E F G H);
