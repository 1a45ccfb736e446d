//! Keeps text from becoming markup.

use std::fmt::{self, Display, Write};

/// Displays as HTML that reads as the text itself.
pub(super) struct Text<'a>(pub(super) &'a str);

impl Display for Text<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '<' | '>' | '&' | '"' | '\'' => write!(formatter, "&#{};", u32::from(character)),
            _ => formatter.write_char(character),
        })
    }
}
