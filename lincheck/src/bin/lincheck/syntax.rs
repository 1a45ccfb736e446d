//! The words of a history file: calls, replies, IDs and values.

use lincheck::{Call, DequeCall, Reply};
use std::fmt::{self, Display};

/// The calls of one kind of object, as a file spells them.
pub(crate) trait Method<'a>: Copy {
    /// What is accepted, for an error message.
    const EXPECTED: &'static str;

    fn named(name: &str) -> Option<Signature<'a, Self>>;

    fn is_insert(self) -> bool;
}

pub(crate) enum Signature<'a, C> {
    Insert(fn(&'a str) -> C),
    Remove(C),
}

impl<'a> Method<'a> for Call<&'a str> {
    const EXPECTED: &'static str = "add(V), push(V), enqueue(V), remove, pop or dequeue";

    fn named(name: &str) -> Option<Signature<'a, Self>> {
        match name.to_ascii_lowercase().as_str() {
            "add" | "push" | "enqueue" => Some(Signature::Insert(Self::Push)),
            "remove" | "pop" | "dequeue" => Some(Signature::Remove(Self::Pop)),
            _ => None,
        }
    }

    fn is_insert(self) -> bool {
        matches!(self, Self::Push(_))
    }
}

impl<'a> Method<'a> for DequeCall<&'a str> {
    const EXPECTED: &'static str = "push_left(V), push_right(V), pop_left or pop_right";

    fn named(name: &str) -> Option<Signature<'a, Self>> {
        match name.to_ascii_lowercase().as_str() {
            "push_left" => Some(Signature::Insert(Self::PushLeft)),
            "push_right" => Some(Signature::Insert(Self::PushRight)),
            "pop_left" => Some(Signature::Remove(Self::PopLeft)),
            "pop_right" => Some(Signature::Remove(Self::PopRight)),
            _ => None,
        }
    }

    fn is_insert(self) -> bool {
        matches!(self, Self::PushLeft(_) | Self::PushRight(_))
    }
}

pub(crate) fn parse_call<'a, C: Method<'a>>(call: &'a str) -> Result<C, String> {
    let (name, argument) = match call.split_once('(') {
        Some((name, rest)) => match rest.strip_suffix(')') {
            Some(argument) => (name.trim(), argument.trim()),
            None => return Err(expected("a call that ends in `)`", call)),
        },
        None => (call, ""),
    };
    match C::named(name) {
        Some(Signature::Insert(_)) if is(argument, "empty") => {
            Err("`empty` cannot be a value: it is what a remove that finds none returns".into())
        }
        Some(Signature::Insert(insert)) => token(argument, "one value in parentheses").map(insert),
        Some(Signature::Remove(remove)) if argument.is_empty() => Ok(remove),
        Some(Signature::Remove(_)) => Err(expected("a remove with no argument", call)),
        None if DequeCall::named(name).is_some() => {
            Err(expected(C::EXPECTED, call) + ", which needs `# @object atomic-deque`")
        }
        None => Err(expected(C::EXPECTED, call)),
    }
}

pub(crate) fn parse_reply(reply: &str) -> Result<Reply<&str>, String> {
    match reply {
        "" => Ok(Reply::Done),
        _ if is(reply, "empty") => Ok(Reply::Empty),
        _ => token(reply, "one value").map(Reply::Value),
    }
}

/// An ID or a value. Being strict here turns a garbled line into an error, not a wrong verdict.
pub(crate) fn token<'a>(text: &'a str, what: &str) -> Result<&'a str, String> {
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

pub(crate) fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim();
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}

pub(crate) fn is(word: &str, keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword)
}

pub(crate) fn expected(wanted: &str, found: &str) -> String {
    if found.is_empty() {
        return format!("expected {wanted}, found nothing");
    }
    let (start, ellipsis) = shorten(found);
    format!("expected {wanted}, found {start:?}{ellipsis}")
}

/// An ID as an error message shows it.
pub(crate) fn quote_id(id: &str) -> impl Display {
    let (start, ellipsis) = shorten(id);
    fmt::from_fn(move |out| write!(out, "[{start}{ellipsis}]"))
}

/// As much of `text` as fits in a message, and an ellipsis if that is not all.
fn shorten(text: &str) -> (&str, &'static str) {
    match text.char_indices().nth(60) {
        Some((cut, _)) => (&text[..cut], "..."),
        None => (text, ""),
    }
}
