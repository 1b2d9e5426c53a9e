//! Which provisions the command line names, and with which variables.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use elements_provision::{Diagnostics, Plan};
use elements_runtime::{Host, Provision, Tenant};

use crate::supervisor::Inputs;

pub(crate) type Variables = Vec<(String, String)>;

/// One provision to load.
#[derive(Debug, PartialEq)]
pub(crate) struct Launch {
    pub(crate) path: PathBuf,
    /// Those between its `launch=` and its `end`, which win.
    own: Variables,
    /// Those outside any block.
    shared: Variables,
}

impl Launch {
    pub(crate) fn sharing(path: PathBuf, shared: &Variables) -> Self {
        Self { path, own: Vec::new(), shared: shared.clone() }
    }

    pub(crate) fn read(&self) -> (Plan, Diagnostics) {
        elements_provision::load_sharing(&self.path, &self.own, &self.shared)
    }
}

/// Reads `FILE... name=value...` and `launch=FILE name=value... end`, in any mix. Returns the
/// shared variables too.
pub(crate) fn parse(words: &[OsString]) -> Result<(Vec<Launch>, Variables), String> {
    let (mut launches, mut shared, mut in_block) = (Vec::<Launch>::new(), Variables::new(), false);
    for word in words {
        let launch = |path: PathBuf| Launch { path, own: Vec::new(), shared: Vec::new() };
        match (word.to_str().and_then(assignment), launches.last_mut().filter(|_| in_block)) {
            (Some(("launch", "")), _) => return Err("`launch=` needs a file".to_owned()),
            (Some(("launch", path)), None) => {
                launches.push(launch(path.into()));
                in_block = true;
            }
            (None, Some(_)) if word == "end" => in_block = false,
            (None, None) if word == "end" => {
                return Err("`end` has no `launch=FILE` before it".to_owned());
            }
            (Some(("launch", _)) | None, Some(open)) => {
                return Err(format!(
                    "`launch={}` needs an `end` before the next file",
                    open.path.display()
                ));
            }
            (Some((name, value)), open) => open
                .map_or(&mut shared, |open| &mut open.own)
                .push((name.to_owned(), value.to_owned())),
            (None, None) => launches.push(launch(word.into())),
        }
    }

    launches.iter_mut().for_each(|launch| launch.shared.clone_from(&shared));
    Ok((launches, shared))
}

/// A value may hold `=` itself. A path with one in it is told apart by its slash.
fn assignment(word: &str) -> Option<(&str, &str)> {
    word.split_once('=').filter(|(name, _)| !name.is_empty() && !name.contains(['/', '\\']))
}

/// A provision that is wired, and what is needed to load it again.
pub(crate) struct Loaded {
    pub(crate) provision: Arc<Provision>,
    pub(crate) tenant: Tenant,
    pub(crate) inputs: Inputs,
}

/// Loads every provision, and fails with the errors of all.
pub(crate) async fn load(host: &Host, launches: &[Launch]) -> Result<Vec<Loaded>, Diagnostics> {
    let plans: Vec<_> = launches.iter().map(Launch::read).collect();
    let mut errors = elements_provision::unused_by_all(plans.iter().map(|(plan, _)| plan));
    let mut loaded = Vec::<Loaded>::new();
    for (mut plan, found) in plans {
        plan.name =
            unique(&plan.name, |name| loaded.iter().any(|other| other.provision.name() == name));
        let (tenant, mut inputs) = (Tenant::default(), Inputs::of(&plan));
        match host.load_plan(plan, found, &tenant).await {
            Ok(provision) => {
                inputs.add(provision.inputs());
                loaded.push(Loaded { provision, tenant, inputs });
            }
            Err(more) => errors.extend(more),
        }
    }
    if errors.is_empty() { Ok(loaded) } else { Err(errors) }
}

/// `name`, with a number after it if that is needed to tell it from the others.
pub(crate) fn unique(name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let numbered = (2..).map(|number| format!("{name}-{number}"));
    [name.to_owned()].into_iter().chain(numbered).find(|name| !is_taken(name)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(line: &str) -> Result<String, String> {
        let (launches, _) = parse(&line.split(' ').map(OsString::from).collect::<Vec<_>>())?;
        let describe =
            |Launch { path, own, shared }| format!("{} {own:?} {shared:?}", path.display());
        Ok(launches.into_iter().map(describe).collect::<Vec<_>>().join("; ").replace('"', ""))
    }

    #[test]
    fn a_value_keeps_its_equals_signs() {
        assert_eq!(
            parsed("a.yaml url=db?x=1 ./b=c.yaml").unwrap(),
            "a.yaml [] [(url, db?x=1)]; ./b=c.yaml [] [(url, db?x=1)]"
        );
    }

    #[test]
    fn a_block_keeps_its_variables_to_itself() {
        assert_eq!(
            parsed("launch=a port=1 end x=2 launch=b").unwrap(),
            "a [(port, 1)] [(x, 2)]; b [] [(x, 2)]"
        );
    }

    #[test]
    fn words_that_do_not_pair_up_are_refused() {
        for line in ["end", "launch=", "launch=a launch=b end", "launch=a b.yaml end"] {
            assert!(parsed(line).is_err(), "{line}");
        }
    }
}
