//! A WIT package as a flat list of items, and the rules by which it may differ from a released one.

use std::collections::BTreeMap;

use semver::{Version, VersionReq};
use wit_parser::{
    Function, Handle, PackageId, Resolve, Stability, Type, TypeDefKind, TypeOwner, WorldItem,
};

pub struct Contract {
    name: String,
    pub version: Version,
    /// By a name such as `interface sql: [method]connection.query`.
    items: BTreeMap<String, Item>,
}

struct Item {
    /// Equal for items that are the same to an atom.
    definition: String,
    gate: Stability,
    /// If an atom has to implement the item: the interface or the world that asks for it.
    demanded_by: Option<String>,
}

impl Contract {
    pub fn of(resolve: &Resolve, package: PackageId) -> Self {
        let (package, mut items) = (&resolve.packages[package], BTreeMap::new());
        let mut add = |name, definition, gate: &Stability, demanded_by| {
            items.insert(name, Item { definition, gate: gate.clone(), demanded_by });
        };
        let mut exported = Vec::new();
        for (name, &world) in &package.worlds {
            let (owner, world) = (format!("world {name}"), &resolve.worlds[world]);
            add(owner.clone(), String::new(), &world.stability, None);
            for (verb, list) in [("import", &world.imports), ("export", &world.exports)] {
                for (key, item) in list {
                    let (key, is_export) = (resolve.name_world_key(key), verb == "export");
                    let name = format!("{owner}: {verb} {}", key.split('@').next().unwrap());
                    add(
                        name,
                        String::new(),
                        item.stability(resolve),
                        is_export.then(|| owner.clone()),
                    );
                    if let (true, WorldItem::Interface { id, .. }) = (is_export, item) {
                        exported.push(*id);
                    }
                }
            }
        }
        for (name, id) in &package.interfaces {
            let (owner, interface) = (format!("interface {name}"), &resolve.interfaces[*id]);
            let demanded_by = || exported.contains(id).then(|| owner.clone());
            add(owner.clone(), String::new(), &interface.stability, None);
            for (name, &ty) in &interface.types {
                let (name, ty) = (format!("{owner}: {name}"), &resolve.types[ty]);
                add(name, define(resolve, &ty.kind), &ty.stability, demanded_by());
            }
            for (name, function) in &interface.functions {
                let name = format!("{owner}: {name}");
                add(name, signature(resolve, function), &function.stability, demanded_by());
            }
        }
        let name = format!("{}:{}", package.name.namespace, package.name.name);
        Self { name, version: package.name.version.clone().unwrap(), items }
    }

    /// Each way in which this breaks with `released`. The parser has already refused a gate that
    /// is later than its package.
    pub fn breaches(&self, released: &Self) -> Vec<String> {
        let (mut found, last) = (Vec::new(), &released.version);
        let compatible = VersionReq::parse(&last.to_string()).unwrap();
        if self.name != released.name || !compatible.matches(&self.version) {
            let Self { name, version, .. } = self;
            found.push(format!("{name}@{version} does not continue {}@{last}", released.name));
        }
        let gone = released.items.keys().filter(|name| !self.items.contains_key(*name));
        found.extend(gone.map(|name| format!("`{name}` is gone")));
        for (name, item) in &self.items {
            let is_gated_as_new =
                matches!(&item.gate, Stability::Stable { since, .. } if since > last);
            let demanded_by =
                item.demanded_by.as_ref().filter(|by| released.items.contains_key(*by));
            found.push(match (released.items.get(name), demanded_by) {
                (Some(old), _) if old.definition != item.definition => {
                    format!(
                        "`{name}` has changed from `{}` to `{}`",
                        old.definition, item.definition
                    )
                }
                (Some(_), _)
                    if is_gated_as_new || matches!(item.gate, Stability::Unstable { .. }) =>
                {
                    format!("`{name}` is in {last}, and its gate says otherwise")
                }
                (None, Some(by)) => {
                    format!("`{name}` is more than released atoms export; give `{by}` a successor")
                }
                (None, None) if !is_gated_as_new => {
                    format!("`{name}` is new, and needs `@since` with a version above {last}")
                }
                _ => continue,
            });
        }
        found
    }
}

fn signature(resolve: &Resolve, function: &Function) -> String {
    let params = function.params.iter().map(|param| (&param.name, Some(param.ty)));
    let prefix = if function.kind.is_async() { "async " } else { "" };
    format!("{prefix}func({}) -> {}", members(resolve, params), refer(resolve, function.result))
}

fn define(resolve: &Resolve, kind: &TypeDefKind) -> String {
    let all = |types: &[Option<Type>]| {
        Vec::from_iter(types.iter().map(|ty| refer(resolve, *ty))).join(", ")
    };
    let parts = match kind {
        TypeDefKind::Record(record) => {
            members(resolve, record.fields.iter().map(|field| (&field.name, Some(field.ty))))
        }
        TypeDefKind::Variant(variant) => {
            members(resolve, variant.cases.iter().map(|case| (&case.name, case.ty)))
        }
        TypeDefKind::Enum(cases) => {
            members(resolve, cases.cases.iter().map(|case| (&case.name, None)))
        }
        TypeDefKind::Flags(flags) => {
            members(resolve, flags.flags.iter().map(|flag| (&flag.name, None)))
        }
        TypeDefKind::Tuple(tuple) => all(&Vec::from_iter(tuple.types.iter().copied().map(Some))),
        TypeDefKind::Result(result) => all(&[result.ok, result.err]),
        TypeDefKind::Map(key, value) => all(&[Some(*key), Some(*value)]),
        TypeDefKind::Option(ty) | TypeDefKind::List(ty) | TypeDefKind::Type(ty) => {
            all(&[Some(*ty)])
        }
        TypeDefKind::FixedLengthList(ty, length) => format!("{}, {length}", all(&[Some(*ty)])),
        TypeDefKind::Future(ty) | TypeDefKind::Stream(ty) => all(&[*ty]),
        TypeDefKind::Handle(Handle::Own(id) | Handle::Borrow(id)) => all(&[Some(Type::Id(*id))]),
        TypeDefKind::Resource | TypeDefKind::Unknown => String::new(),
    };
    format!("{}<{parts}>", kind.as_str())
}

fn members<'a>(resolve: &Resolve, all: impl Iterator<Item = (&'a String, Option<Type>)>) -> String {
    Vec::from_iter(all.map(|(name, ty)| format!("{name}: {}", refer(resolve, ty)))).join(", ")
}

/// A type with a name is an item of its own, so the name stands for it.
fn refer(resolve: &Resolve, ty: Option<Type>) -> String {
    match ty {
        None => "_".to_owned(),
        Some(Type::Id(id)) => match (&resolve.types[id].name, resolve.types[id].owner) {
            (Some(name), TypeOwner::Interface(owner)) => {
                format!("{}.{name}", resolve.interfaces[owner].name.as_deref().unwrap_or_default())
            }
            _ => define(resolve, &resolve.types[id].kind),
        },
        Some(primitive) => format!("{primitive:?}").to_lowercase(),
    }
}
