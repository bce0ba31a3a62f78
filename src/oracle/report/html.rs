//! Text as it appears on the page.

use std::fmt::{self, Display, Write};

/// Shows anything as text, in an element or a quoted attribute.
pub(super) struct Text<'a>(pub(super) &'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(character)),
            // These would reorder the words around them.
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => character.escape_default().fmt(f),
            _ if character.is_control() => character.escape_default().fmt(f),
            _ => f.write_char(character),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_and_controls_stay_text() {
        let shown = Text("<a b=\"&'\">\n\u{202e}é").to_string();
        assert_eq!(shown, "&#60;a b=&#34;&#38;&#39;&#34;&#62;\\n\\u{202e}é");
    }
}
