//! Reads the history format of the Violin project, extended to deques.

use crate::syntax::{Method, expected, first_word, is, parse_call, parse_reply, quote_id, token};
use lincheck::{Call, DequeCall, History, Operation, Reply};
use std::collections::HashMap;

pub(crate) enum HistoryFile<'a> {
    Stack(Parsed<'a, Call<&'a str>>),
    Queue(Parsed<'a, Call<&'a str>>),
    Deque(Parsed<'a, DequeCall<&'a str>>),
}

/// A file's events. Their line numbers serve as the history's times.
pub(crate) struct Parsed<'a, C> {
    pub(crate) history: History<C, Reply<&'a str>>,
    /// What the file calls each operation of the history.
    pub(crate) ids: Vec<&'a str>,
}

pub(crate) struct Malformed {
    pub(crate) line: u64,
    pub(crate) cause: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Object {
    Stack,
    Queue,
    Deque,
}

pub(crate) fn parse(text: &str) -> Result<HistoryFile<'_>, Malformed> {
    // The object decides which calls there are, and may be named anywhere in the file.
    let object = text.lines().find_map(parse_object).and_then(Result::ok);
    match object {
        Some(Object::Stack) => parse_events(text, object).map(HistoryFile::Stack),
        Some(Object::Queue) => parse_events(text, object).map(HistoryFile::Queue),
        Some(Object::Deque) => parse_events(text, object).map(HistoryFile::Deque),
        None => {
            // If the file is no history at all, its first malformed line makes a better error than
            // the missing `@object` line.
            parse_events::<Call<&str>>(text, object)?;
            let cause = "no specification: add `# @object atomic-stack`, \
                         `# @object atomic-queue` or `# @object atomic-deque`";
            Err(Malformed {
                line: 1,
                cause: cause.into(),
            })
        }
    }
}

/// `None` unless the line has an `@object` comment.
fn parse_object(content: &str) -> Option<Result<Object, String>> {
    let (directive, argument) = first_word(content.split_once('#')?.1);
    let argument = argument.split('#').next()?.trim();
    is(directive, "@object").then(|| match argument {
        name if is(name, "atomic-stack") => Ok(Object::Stack),
        name if is(name, "atomic-queue") => Ok(Object::Queue),
        name if is(name, "atomic-deque") => Ok(Object::Deque),
        name => Err(expected(
            "`atomic-stack`, `atomic-queue` or `atomic-deque`",
            name,
        )),
    })
}

fn parse_events<'a, C: Method<'a>>(
    text: &'a str,
    object: Option<Object>,
) -> Result<Parsed<'a, C>, Malformed> {
    let mut reader = Reader {
        object,
        operations: Vec::new(),
        ids: Vec::new(),
        index_of: HashMap::new(),
    };
    for (line, content) in (1..).zip(text.lines()) {
        let read = reader.read_line(line, content);
        read.map_err(|cause| Malformed { line, cause })?;
    }
    Ok(Parsed {
        history: reader.operations.into_iter().collect(),
        ids: reader.ids,
    })
}

struct Reader<'a, C> {
    object: Option<Object>,
    operations: Vec<Operation<C, Reply<&'a str>>>,
    ids: Vec<&'a str>,
    index_of: HashMap<&'a str, usize>,
}

impl<'a, C: Method<'a>> Reader<'a, C> {
    fn read_line(&mut self, line: u64, content: &'a str) -> Result<(), String> {
        if let Some(object) = parse_object(content)
            && Some(object?) != self.object
        {
            return Err("an earlier `@object` line names another specification".into());
        }
        let (event, _comment) = content.split_once('#').unwrap_or((content, ""));
        let event = event.trim();
        if event.is_empty() {
            return Ok(());
        }
        if event.contains(['\0', char::REPLACEMENT_CHARACTER]) {
            return Err("this is not UTF-8 text; save the file as UTF-8".into());
        }
        let bracketed = event
            .strip_prefix('[')
            .and_then(|rest| rest.split_once(']'));
        let (id, rest) = bracketed.ok_or_else(|| expected("`[ID]` at the start", event))?;
        let id = token(id, "an ID")?;
        match first_word(rest) {
            (word, call) if is(word, "call") => self.begin(line, id, parse_call(call)?),
            (word, reply) if is(word, "return") => self.end(line, id, parse_reply(reply)?),
            (word, _) => Err(expected("`call` or `return`", word)),
        }
    }

    fn begin(&mut self, line: u64, id: &'a str, call: C) -> Result<(), String> {
        if let Some(earlier) = self.index_of.insert(id, self.operations.len()) {
            let (id, earlier) = (quote_id(id), self.operations[earlier].called_at());
            return Err(format!("{id} was already called on line {earlier}"));
        }
        self.operations.push(Operation::pending(call, line));
        self.ids.push(id);
        Ok(())
    }

    fn end(&mut self, line: u64, id: &str, reply: Reply<&'a str>) -> Result<(), String> {
        let error = |what: &str| Err(format!("{} {what}", quote_id(id)));
        let Some(&index) = self.index_of.get(id) else {
            return error("returns but has not been called");
        };
        let operation = &mut self.operations[index];
        if let Some(earlier) = operation.returned_at() {
            return error(&format!("already returned on line {earlier}"));
        }
        let call = *operation.call();
        match (call.is_insert(), reply) {
            (false, Reply::Done) => error("is a remove, so it returns a value or `empty`"),
            (true, Reply::Value(_) | Reply::Empty) => error("is an insert, so it returns nothing"),
            _ => {
                *operation = Operation::completed(call, operation.called_at(), reply, line);
                Ok(())
            }
        }
    }
}
