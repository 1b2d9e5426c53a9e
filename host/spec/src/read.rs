//! From Markdown to commands.

use std::collections::HashMap;
use std::mem::take;
use std::ops::Range;
use std::rc::Rc;

use pulldown_cmark::{Event, HeadingLevel, Options, Parser, Tag, TagEnd, TextMergeWithOffset};

use crate::command::{self, Command};
use crate::document::{Block, Document, Example, Piece, Slot, Step, in_running_order};
use crate::prose;
use crate::report::Problem;
use crate::table::Table;

/// A header's commands count once for each row.
const MAX_COMMANDS: usize = 100_000;
const MAX_PROBLEMS: usize = 50;
const OUTSIDE: &str = "outside the examples";

/// The document can be shown even if there are problems, but not run.
pub(crate) fn read(source: &str, functions: &[&str]) -> (Document, Vec<Problem>) {
    let breaks = source.match_indices('\n').map(|(at, _)| at).collect();
    let mut reader = Reader { source, functions, breaks, ..Reader::default() };
    let parser = Parser::new_ext(source, Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH);
    for (event, range) in TextMergeWithOffset::new(parser.into_offset_iter()) {
        let at = range.start;
        reader.event(event, range);
        if reader.commands > MAX_COMMANDS {
            let message = format!("there are more than {MAX_COMMANDS} commands");
            reader.complain(at, message + "\n  help: split the specification");
        }
        if reader.commands > MAX_COMMANDS || reader.problems.len() >= MAX_PROBLEMS {
            break;
        }
    }
    let Reader { mut document, outside, problems, .. } = reader;
    let line = outside.first().map(|block| match block {
        Block::Steps(steps) => steps.first().map_or(1, |step| step.line),
        Block::Rows(step, _) => step.line,
    });
    if let Some(line) = line {
        let example = Example { name: OUTSIDE.to_owned(), line, slot: None, blocks: outside };
        document.examples.insert(0, example);
    }
    (document, problems)
}

#[derive(Default)]
struct Reader<'a> {
    source: &'a str,
    functions: &'a [&'a str],
    /// Where the lines end.
    breaks: Vec<usize>,
    document: Document,
    problems: Vec<Problem>,
    slots: Slot,
    commands: usize,
    /// How often each name of an example has been used.
    names: HashMap<String, usize>,
    outside: Vec<Block>,
    /// The heading of the example that is open, and whether that is `before`.
    example: Option<(HeadingLevel, bool)>,
    heading: Option<HeadingLevel>,
    /// The commands of the paragraph or cell so far.
    steps: Vec<Step>,
    link: Option<Link>,
    table: Option<Table>,
    cell: Option<(Slot, String)>,
    cell_end: usize,
    /// In code or in a comment, a command is only shown.
    is_literal: bool,
}

struct Link {
    slot: Slot,
    at: usize,
    title: String,
    text: String,
    /// The images that are open inside it.
    images: usize,
}

impl Reader<'_> {
    fn event(&mut self, event: Event<'_>, range: Range<usize>) {
        let at = range.start;
        match &event {
            Event::Start(Tag::Link { dest_url, title, .. }) if &**dest_url == "-" => {
                let (slot, title) = (self.open(title), title.trim().to_owned());
                self.link = Some(Link { slot, at, title, text: String::new(), images: 0 });
                return;
            }
            Event::Start(Tag::Link { .. } | Tag::Image { .. }) if self.link.is_some() => {
                return self.link.iter_mut().for_each(|link| link.images += 1);
            }
            Event::End(TagEnd::Link | TagEnd::Image) if self.link.is_some() => {
                return self.end_link();
            }
            Event::Start(
                Tag::Link { dest_url, title, .. } | Tag::Image { dest_url, title, .. },
            ) => {
                if &**dest_url == "-" || prose::is_misdirected(dest_url, title) {
                    let help = "help: write `[text](- \"command\")`, with no `!` before it";
                    self.complain(at, format!("this link's command would not run\n  {help}"));
                }
            }
            Event::Text(text) | Event::Html(text) => self.text(text, range),
            Event::Code(text) | Event::InlineHtml(text) => self.collect(text),
            Event::SoftBreak | Event::HardBreak => self.collect(" "),
            Event::Start(Tag::Strikethrough) if self.heading.is_some() => {
                let is_whole = self.document.page.last().is_some_and(|piece| {
                    matches!(piece, Piece::Prose(Event::Start(Tag::Heading { .. })))
                });
                self.example.take_if(|_| is_whole);
            }
            Event::Start(Tag::Emphasis | Tag::Strong | Tag::Strikethrough)
            | Event::End(TagEnd::Emphasis | TagEnd::Strong | TagEnd::Strikethrough)
            | Event::End(TagEnd::Link | TagEnd::Image) => {}
            Event::Start(Tag::TableCell) => {
                self.document.page.push(Piece::Prose(event.into_static()));
                self.cell = Some((self.open(""), String::new()));
                return;
            }
            Event::End(TagEnd::TableCell) => self.end_cell(range),
            _ => self.block(&event, range),
        }
        self.document.page.push(Piece::Prose(prose::harmless(event)));
    }

    /// Each start or end of a block ends the paragraph.
    fn block(&mut self, event: &Event<'_>, range: Range<usize>) {
        if !self.steps.is_empty() {
            let steps = in_running_order(take(&mut self.steps));
            self.blocks().push(Block::Steps(steps));
        }
        (self.heading, self.is_literal) = (None, false);
        let (line, source) = (self.line(range.start), self.source);
        match (event, &mut self.table) {
            (Event::Start(Tag::Heading { level, .. }), _) => {
                self.heading = Some(*level);
                self.example.take_if(|(own, _)| level < own);
            }
            (Event::Start(Tag::CodeBlock(_)), _) => self.is_literal = true,
            (Event::Start(Tag::HtmlBlock), _) => {
                self.is_literal = source[range].trim_start().starts_with("<!--");
            }
            (Event::Start(Tag::Table(_)), table) => *table = Some(Table::default()),
            (Event::End(TagEnd::TableHead), Some(table)) => table.has_body = true,
            (Event::Start(Tag::TableRow), Some(table)) => table.add_row(line, self.slots),
            (Event::End(TagEnd::TableRow), Some(table)) => {
                // Markdown drops the cells beyond the header's without a word.
                let dropped = source.get(self.cell_end..range.end).unwrap_or_default();
                let dropped = dropped.trim_matches(|c: char| c == '|' || c.is_whitespace());
                if !dropped.is_empty() && (table.has_commands() || dropped.contains(']')) {
                    let help = "help: write `\\|` for a bar in a cell";
                    self.complain(range.start, format!("the row has too many cells\n  {help}"));
                }
            }
            (Event::End(TagEnd::Table), table) => {
                let (table, slot) = (table.take().unwrap_or_default(), self.slots);
                self.slots += 1;
                self.document.page.push(Piece::SurplusRows(slot, table.width()));
                self.blocks().extend(table.into_blocks(slot));
            }
            _ => {}
        }
    }

    fn text(&mut self, text: &str, range: Range<usize>) {
        self.collect(text);
        if !self.is_literal
            && self.link.is_none()
            && let Some(message) = prose::stray_command(text)
        {
            self.complain(range.start, message.to_owned());
        }
    }

    fn collect(&mut self, text: &str) {
        self.link.iter_mut().for_each(|link| link.text += text);
        self.cell.iter_mut().for_each(|(_, cell)| *cell += text);
    }

    fn end_link(&mut self) {
        let Some(Link { slot, at, title, text, .. }) = self.link.take_if(|link| link.images == 0)
        else {
            return self.link.iter_mut().for_each(|link| link.images -= 1);
        };
        self.document.page.push(Piece::Close(slot));
        let (text, line) = (text.trim().to_owned(), self.line(at));
        if let Some(level) = self.heading {
            if title.starts_with('#') || title.contains(['=', '(']) {
                let message = "a link in a heading names an example, and cannot hold a command";
                return self.complain(at, message.to_owned());
            }
            return self.start_example(
                if title.is_empty() { text } else { title },
                level,
                line,
                slot,
            );
        }
        let is_in_header = self.table.as_ref().is_some_and(|table| !table.has_body);
        match command::parse(&title, self.functions) {
            Ok(Command::VerifyRows(..)) if !is_in_header => {
                self.complain(at, "`c:verify-rows` belongs in the header of a table".to_owned());
            }
            Ok(command) => {
                let (command, title) = (Rc::new(command), title.into());
                self.steps.push(Step { command, title, text, line, slot });
                self.commands += 1;
            }
            Err(message) => self.complain(at, message),
        }
    }

    fn start_example(&mut self, mut name: String, level: HeadingLevel, line: usize, slot: Slot) {
        self.example = Some((level, name == "before"));
        if name != "before" {
            let uses = self.names.entry(name.clone()).or_default();
            *uses += 1;
            if *uses > 1 {
                name = format!("{name} ({uses})");
            }
            let example = Example { name, line, slot: Some(slot), blocks: Vec::new() };
            self.document.examples.push(example);
        }
    }

    fn end_cell(&mut self, range: Range<usize>) {
        let (Some(table), Some((slot, text))) = (&mut self.table, self.cell.take()) else { return };
        self.document.page.push(Piece::Close(slot));
        self.cell_end = range.end;
        if table.has_body {
            self.commands += table.add_cell(slot, &text, take(&mut self.steps));
        } else if let Err(message) = table.add_column(take(&mut self.steps)) {
            self.complain(range.start, message.to_owned());
        }
    }

    fn blocks(&mut self) -> &mut Vec<Block> {
        match (self.example, self.document.examples.last_mut()) {
            (Some((_, true)), _) => &mut self.document.before,
            (Some(_), Some(example)) => &mut example.blocks,
            _ => &mut self.outside,
        }
    }

    fn open(&mut self, title: &str) -> Slot {
        self.document.page.push(Piece::Open(self.slots, title.to_owned()));
        self.slots += 1;
        self.slots - 1
    }

    fn line(&self, at: usize) -> usize {
        self.breaks.partition_point(|&end| end < at) + 1
    }

    fn complain(&mut self, at: usize, message: String) {
        self.problems.push(Problem { line: Some(self.line(at)), message });
    }
}
