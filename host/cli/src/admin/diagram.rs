//! A provision's wiring as SVG: calls go from left to right.

use std::collections::BTreeMap;

use elements_runtime::AtomReport;

use super::html::escape;

const WIDTH: usize = 140;
const HEIGHT: usize = 46;
const COLUMN: usize = WIDTH + 90;
const ROW: usize = HEIGHT + 26;
/// Room for the links that arch over a column.
const TOP: usize = 44;

pub(super) fn draw(atoms: &[AtomReport]) -> String {
    let mut links = BTreeMap::<_, Vec<_>>::new();
    for (caller, interface, callee) in atoms.iter().flat_map(|atom| &atom.links) {
        links.entry((*caller, *callee)).or_default().push(interface.as_str());
    }
    let columns = columns(atoms.len(), links.keys().copied());
    let row_of =
        |atom: usize| columns[..atom].iter().filter(|&&column| column == columns[atom]).count();
    let corners: Vec<_> = (0..atoms.len())
        .map(|atom| (1 + columns[atom] * COLUMN, TOP + row_of(atom) * ROW))
        .collect();

    let (width, height) = corners.iter().fold((0, 0), |(width, height), (x, y)| {
        (width.max(x + WIDTH + 1), height.max(y + HEIGHT + 1))
    });
    let mut svg = format!(
        "<svg role=img aria-label='Which atom calls which' width={width} height={height}>\
         <marker id=head viewBox='0 0 8 8' refX=8 refY=4 markerWidth=8 markerHeight=8 orient=auto><path d='M0 0L8 4L0 8z'/></marker>"
    );
    svg.extend(links.iter().map(|(&(caller, callee), names)| {
        link(corners[caller], corners[callee], &names.join(", "))
    }));
    for (atom, (x, y)) in atoms.iter().zip(corners) {
        let (class, kind) = match atom.source.strip_prefix("built-in ") {
            Some(kind) => ("built-in", kind),
            None => ("component", atom.source.rsplit('/').next().unwrap_or_default()),
        };
        svg += &format!(
            "<g class={class} transform='translate({x} {y})'><title>{}</title><rect width={WIDTH} height={HEIGHT} rx=6 />\
             <text x={middle} y=20>{}</text><text class=faint x={middle} y=36>{}</text></g>",
            escape(&atom.name),
            clip(&atom.name, 16),
            clip(kind, 22),
            middle = WIDTH / 2,
        );
    }
    svg + "</svg>"
}

/// Puts each atom to the right of its callers, but for the links that close a cycle.
fn columns(count: usize, links: impl Iterator<Item = (usize, usize)>) -> Vec<usize> {
    let (links, mut columns, mut placed): (Vec<_>, _, _) =
        (links.collect(), vec![0; count], vec![false; count]);
    let callers =
        |atom| links.iter().filter(move |(_, callee)| *callee == atom).map(|(caller, _)| *caller);
    while let Some(atom) = (0..count)
        .filter(|&atom| !placed[atom])
        .min_by_key(|&atom| callers(atom).filter(|&caller| !placed[caller]).count())
    {
        columns[atom] = callers(atom)
            .filter(|&caller| placed[caller])
            .map(|caller| columns[caller] + 1)
            .max()
            .unwrap_or(0);
        placed[atom] = true;
    }
    columns
}

/// Joins two boxes, given by their top left corners.
fn link((from_x, from_y): (usize, usize), (to_x, to_y): (usize, usize), label: &str) -> String {
    let (path, x, y) = if to_x == from_x + COLUMN {
        let (start, from_y, to_y) = (from_x + WIDTH, from_y + HEIGHT / 2, to_y + HEIGHT / 2);
        let middle = start.midpoint(to_x);
        (
            format!("M{start} {from_y}C{middle} {from_y} {middle} {to_y} {to_x} {to_y}"),
            middle,
            from_y.midpoint(to_y) - 5,
        )
    } else {
        let (start, end, top) =
            (from_x + WIDTH * 2 / 3, to_x + WIDTH / 3, from_y.min(to_y) - (TOP - 6));
        (
            format!("M{start} {from_y}C{start} {top} {end} {top} {end} {to_y}"),
            start.midpoint(end),
            (from_y + to_y + 6 * top) / 8 - 4,
        )
    };
    format!(
        "<path class=link d='{path}' marker-end='url(#head)'/><text class='faint label' x={x} y={y}>{}</text>",
        clip(label, 18)
    )
}

fn clip(text: &str, length: usize) -> String {
    escape(&if text.chars().count() > length {
        format!("{text:.0$}…", length - 1)
    } else {
        text.to_owned()
    })
}
