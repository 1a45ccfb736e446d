//! Reads the history format of the Violin project.

use lincheck::{Call, History, Operation, Reply};
use std::collections::HashMap;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Object {
    Stack,
    Queue,
}

/// A file's contents. Its line numbers serve as the history's times.
pub(crate) struct Recording<'a> {
    pub(crate) object: Object,
    pub(crate) history: History<Call<&'a str>, Reply<&'a str>>,
    /// What the file calls each operation of the history.
    pub(crate) ids: Vec<&'a str>,
}

pub(crate) struct Malformed {
    pub(crate) line: u64,
    pub(crate) cause: String,
}

pub(crate) fn parse(text: &str) -> Result<Recording<'_>, Malformed> {
    let mut reader = Reader::default();
    for (line, content) in (1..).zip(text.lines()) {
        let read = reader.read_line(line, content);
        read.map_err(|cause| Malformed { line, cause })?;
    }
    let object = reader.object.ok_or_else(|| Malformed {
        line: 1,
        cause: "no specification: add `# @object atomic-stack` or `# @object atomic-queue`".into(),
    })?;
    Ok(Recording {
        object,
        history: reader.operations.into_iter().collect(),
        ids: reader.ids,
    })
}

#[derive(Default)]
struct Reader<'a> {
    object: Option<Object>,
    operations: Vec<Operation<Call<&'a str>, Reply<&'a str>>>,
    ids: Vec<&'a str>,
    index_of: HashMap<&'a str, usize>,
}

impl<'a> Reader<'a> {
    fn read_line(&mut self, line: u64, content: &'a str) -> Result<(), String> {
        let (event, comment) = content.split_once('#').unwrap_or((content, ""));
        let (directive, argument) = first_word(comment);
        if is(directive, "@object") {
            self.read_object(argument)?;
        }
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

    fn read_object(&mut self, argument: &str) -> Result<(), String> {
        let object = match argument.split('#').next().unwrap_or_default().trim() {
            name if is(name, "atomic-stack") => Object::Stack,
            name if is(name, "atomic-queue") => Object::Queue,
            name => return Err(expected("`atomic-stack` or `atomic-queue`", name)),
        };
        if *self.object.get_or_insert(object) != object {
            return Err("an earlier `@object` line names another specification".into());
        }
        Ok(())
    }

    fn begin(&mut self, line: u64, id: &'a str, call: Call<&'a str>) -> Result<(), String> {
        if let Some(earlier) = self.index_of.insert(id, self.operations.len()) {
            let earlier = self.operations[earlier].called_at();
            return Err(format!("[{id}] was already called on line {earlier}"));
        }
        self.operations.push(Operation::pending(call, line));
        self.ids.push(id);
        Ok(())
    }

    fn end(&mut self, line: u64, id: &str, reply: Reply<&'a str>) -> Result<(), String> {
        let Some(&index) = self.index_of.get(id) else {
            return Err(format!("[{id}] returns but has not been called"));
        };
        let operation = &mut self.operations[index];
        if let Some(earlier) = operation.returned_at() {
            return Err(format!("[{id}] already returned on line {earlier}"));
        }
        match (*operation.call(), reply) {
            (Call::Pop, Reply::Done) => Err(format!(
                "[{id}] is a remove, so it returns a value or `empty`"
            )),
            (Call::Push(_), Reply::Value(_) | Reply::Empty) => {
                Err(format!("[{id}] is an insert, so it returns nothing"))
            }
            (call, reply) => {
                *operation = Operation::completed(call, operation.called_at(), reply, line);
                Ok(())
            }
        }
    }
}

fn parse_call(call: &str) -> Result<Call<&str>, String> {
    let (method, argument) = match call.split_once('(') {
        Some((method, rest)) => match rest.strip_suffix(')') {
            Some(argument) => (method.trim(), argument.trim()),
            None => return Err(expected("a call that ends in `)`", call)),
        },
        None => (call, ""),
    };
    let is_one_of = |names: [&str; 3]| names.iter().any(|name| is(method, name));
    if is_one_of(["add", "push", "enqueue"]) {
        if is(argument, "empty") {
            return Err(
                "`empty` cannot be a value: it is what a remove that finds none returns".into(),
            );
        }
        token(argument, "one value in parentheses").map(Call::Push)
    } else if !is_one_of(["remove", "pop", "dequeue"]) {
        Err(expected(
            "add(V), push(V), enqueue(V), remove, pop or dequeue",
            call,
        ))
    } else if argument.is_empty() {
        Ok(Call::Pop)
    } else {
        Err(expected("a remove with no argument", call))
    }
}

fn parse_reply(reply: &str) -> Result<Reply<&str>, String> {
    match reply {
        "" => Ok(Reply::Done),
        _ if is(reply, "empty") => Ok(Reply::Empty),
        _ => token(reply, "one value").map(Reply::Value),
    }
}

/// An ID or a value. Being strict here turns a garbled line into an error, not a wrong verdict.
fn token<'a>(text: &'a str, what: &str) -> Result<&'a str, String> {
    let text = text.trim();
    let stray =
        |c: char| c.is_whitespace() || c.is_control() || is_invisible(c) || "()[],;".contains(c);
    if text.is_empty() || text.contains(stray) {
        return Err(expected(what, text));
    }
    Ok(text)
}

/// Zero-width characters, which would make two values that look alike differ.
fn is_invisible(c: char) -> bool {
    matches!(c, '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim();
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}

fn is(word: &str, keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword)
}

fn expected(wanted: &str, found: &str) -> String {
    match found.char_indices().nth(60) {
        _ if found.is_empty() => format!("expected {wanted}, found nothing"),
        Some((cut, _)) => format!("expected {wanted}, found {:?}...", &found[..cut]),
        None => format!("expected {wanted}, found {found:?}"),
    }
}
