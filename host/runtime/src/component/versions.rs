//! Matches the versions of a component's interfaces with the host's own.

use super::{Unusable, lifecycle};
use crate::interface::InterfaceName;

/// The host's own version of `name`, if it knows the interface.
pub(super) fn host_version<'a>(
    name: &InterfaceName,
    verb: &str,
    known: &'a [InterfaceName],
) -> Result<Option<&'a InterfaceName>, Unusable> {
    match known.iter().find(|hosted| hosted.path == name.path) {
        Some(hosted) if !hosted.matches(name) => Err(mismatch(name, verb, hosted)),
        Some(hosted) => Ok(Some(hosted)),
        None => {
            // No other atom can be meant to serve what a later version of the WIT has added.
            let own = InterfaceName::parse(lifecycle::INTERFACE);
            if name.package() == own.package() && name.version > own.version {
                return Err(mismatch(name, verb, &own));
            }
            Ok(None)
        }
    }
}

/// The exports that the host leaves alone, because it calls a successor that is exported too.
///
/// Fails for an export that the host was meant to call and cannot, as it would else be ignored.
pub(super) fn superseded(
    exports: &[InterfaceName],
    called: &[InterfaceName],
) -> Result<Vec<InterfaceName>, Unusable> {
    let is_called = |export: &InterfaceName| called.iter().any(|hosted| hosted.path == export.path);
    let mut superseded = Vec::new();
    for export in exports {
        let is_kin = |other: &&InterfaceName| other.family() == export.family();
        let served = exports.iter().filter(is_kin).filter(|other| is_called(other));
        let newest = served.map(InterfaceName::generation).max();
        let offered = Vec::from_iter(called.iter().filter(is_kin));
        match (newest, offered.last()) {
            (None, Some(last)) => return Err(unknown_successor(export, &offered, last)),
            // An atom exports a predecessor beside it for just such a host as this.
            (Some(_), _) if !is_called(export) => {}
            _ => {
                host_version(export, "exports", called)?;
                if newest > Some(export.generation()) {
                    superseded.push(export.clone());
                }
            }
        }
    }
    Ok(superseded)
}

fn unknown_successor(
    wanted: &InterfaceName,
    offered: &[&InterfaceName],
    last: &InterfaceName,
) -> Unusable {
    let (wants, has) = (wanted.version_text(), last.version_text());
    let offered = Vec::from_iter(offered.iter().map(|name| name.path.as_str())).join(" and ");
    Unusable::new(
        format!(
            "it exports {} in {wants}, and this host calls only {offered}, in {has}",
            wanted.path
        ),
        format!("have the atom export {} too, or run a host that has {wants}", last.path),
    )
}

pub(super) fn mismatch(wanted: &InterfaceName, verb: &str, hosted: &InterfaceName) -> Unusable {
    let (path, wants, has) = (&wanted.path, wanted.version_text(), hosted.version_text());
    Unusable::new(
        format!("it {verb} {path} in {wants}, and this host has {has}"),
        format!("rebuild the atom against {has} of the WIT, or run a host that has {wants}"),
    )
}
