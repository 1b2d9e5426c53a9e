//! The graph that the bindings make.

use elements_provision::{Diagnostic, Diagnostics};

use crate::engine::INSTANCE_SLOTS;
use crate::manager::Node;

/// The atoms that `node` imports from, and whether each import is optional.
fn dependencies(node: &Node) -> impl Iterator<Item = (usize, bool)> {
    node.component().into_iter().flat_map(|component| {
        let optional = &component.compiled.descriptor.optional_imports;
        component.compiled.shape.imports.iter().zip(&component.bindings).filter_map(
            |(import, binding)| {
                Some((
                    binding.as_ref()?.target,
                    optional.iter().any(|name| import.name.is_called(name)),
                ))
            },
        )
    })
}

/// Every atom after those that it depends on. An optional import that would close a cycle does not
/// count, and a cycle without one is an error.
///
/// Built-ins and then providers go as early as they can, so that they take part in the scopes that
/// the other atoms open while they start.
pub(crate) fn dependency_order(nodes: &[Node], errors: &mut Diagnostics) -> Vec<usize> {
    let mut edges = vec![Vec::new(); nodes.len()];
    for pass_is_optional in [false, true] {
        for (from, node) in nodes.iter().enumerate() {
            for (to, _) in dependencies(node).filter(|(_, optional)| *optional == pass_is_optional)
            {
                match path(&edges, to, from) {
                    None => edges[from].push(to),
                    Some(_) if pass_is_optional => {}
                    Some(back) => errors.push(cycle(nodes, from, &back)),
                }
            }
        }
    }
    let mut roots: Vec<_> = (0..nodes.len()).collect();
    roots.sort_by_key(|&index| {
        (nodes[index].component().is_some(), !nodes[index].is_component_provider())
    });
    post_order(&edges, roots)
}

fn cycle(nodes: &[Node], from: usize, back: &[usize]) -> Diagnostic {
    let names: Vec<_> = [from].iter().chain(back).map(|&index| &*nodes[index].name).collect();
    Diagnostic::new(
        format!("these atoms need each other: `{}`", names.join("` -> `")),
        &nodes[from].declaration.place,
    )
    .help("make one of the imports optional, or withhold one with `inject: {NAME: none}`")
}

/// The atoms on a shortest way from `from` to `to`, both included.
fn path(edges: &[Vec<usize>], from: usize, to: usize) -> Option<Vec<usize>> {
    let mut came_from = vec![None; edges.len()];
    let mut queue = std::collections::VecDeque::from([from]);
    while let Some(at) = queue.pop_front() {
        if at == to {
            let mut path: Vec<_> =
                std::iter::successors(Some(to), |&step| came_from[step]).collect();
            path.reverse();
            return Some(path);
        }
        for &next in &edges[at] {
            if next != from && came_from[next].is_none() {
                came_from[next] = Some(at);
                queue.push_back(next);
            }
        }
    }
    None
}

/// All that `roots` reach, each after what it reaches, as far as cycles allow.
fn post_order(edges: &[Vec<usize>], roots: Vec<usize>) -> Vec<usize> {
    let (mut order, mut seen) = (Vec::new(), vec![false; edges.len()]);
    let mut stack: Vec<_> = roots.into_iter().rev().map(|root| (root, false)).collect();
    while let Some((at, expanded)) = stack.pop() {
        if expanded {
            order.push(at);
        } else if !std::mem::replace(&mut seen[at], true) {
            stack.push((at, true));
            stack.extend(edges[at].iter().rev().map(|&next| (next, false)));
        }
    }
    order
}

/// How many instances a call to `atom` may need.
pub(crate) fn instances_needed(nodes: &[Node], atom: usize) -> u32 {
    let edges: Vec<Vec<_>> =
        nodes.iter().map(|node| dependencies(node).map(|(to, _)| to).collect()).collect();
    let roots =
        (0..nodes.len()).filter(|&index| index == atom || nodes[index].is_component_provider());
    let reached = post_order(&edges, roots.collect());
    let components =
        reached.into_iter().filter(|&index| nodes[index].component().is_some()).count();
    u32::try_from(components).unwrap_or(u32::MAX).min(INSTANCE_SLOTS / 4)
}
