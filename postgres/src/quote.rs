//! Puts users' names into SQL so that they stay names.

pub(crate) fn identifier(name: &str) -> String {
    format!("\"{}\"", without_nul(name).replace('"', "\"\""))
}

/// An escape string, which means the same under any `standard_conforming_strings`.
pub(crate) fn literal(text: &str) -> String {
    format!("E'{}'", without_nul(text).replace('\\', "\\\\").replace('\'', "''"))
}

/// Quotes a body of code, with a tag that does not occur in it.
pub(crate) fn dollar_quoted(body: &str) -> String {
    let mut tag = "$farsight".to_owned();
    while body.contains(&tag) {
        tag.push('_');
    }
    format!("{tag}$\n{body}\n{tag}$")
}

/// SQL cannot hold a NUL, and `psql` would cut the line there, so it becomes U+FFFD: a name that
/// the server does not find.
fn without_nul(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_end_its_quotes() {
        assert_eq!(identifier("a\"; b\0"), "\"a\"\"; b\u{fffd}\"");
        assert_eq!(literal("a\\'; b\0"), "E'a\\\\''; b\u{fffd}'");
        assert_eq!(dollar_quoted("$farsight$"), "$farsight_$\n$farsight$\n$farsight_$");
    }
}
