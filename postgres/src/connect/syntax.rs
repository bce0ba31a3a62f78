//! Splits a connection string into its options. No error quotes a value, which may be a password.

use std::iter::Peekable;
use std::str::Chars;

use percent_encoding::percent_decode_str;

/// Keys and values, in order. A value is bytes because a password or a path need not be UTF-8.
pub(super) type Options = Vec<(String, Vec<u8>)>;

pub(super) fn split(text: &str) -> Result<Options, String> {
    let text = text.strip_prefix('\u{feff}').unwrap_or(text).trim_start();
    match ["postgres://", "postgresql://"].iter().find_map(|scheme| text.strip_prefix(scheme)) {
        Some(rest) => url(rest.trim_end_matches(['\r', '\n'])),
        None => pairs(text),
    }
}

/// `user:password@host:port,host:port/name?key=value&key=value`, each part optional.
fn url(text: &str) -> Result<Options, String> {
    let decode = |text: &str| percent_decode_str(text).collect::<Vec<u8>>();
    let (credentials, rest) = split_credentials(text);
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (servers, name) = rest.split_once('/').unwrap_or((rest, ""));

    let mut queried = Options::new();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once('=').ok_or("an option after the `?` has no `=`")?;
        // Only form encoding, which sqlx reads, can have put a plus sign here.
        let is_form = key == "options" && value.starts_with("-c+");
        let value = if is_form { decode(&value.replace('+', " ")) } else { decode(value) };
        queried.push((String::from_utf8_lossy(&decode(key)).into_owned(), value));
    }

    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let mut parts = vec![("user", user), ("password", password), ("dbname", name)];
    parts.retain(|(_, value)| !value.is_empty());
    for server in servers.split(',').filter(|_| !servers.is_empty()) {
        let (host, port) = host_and_port(server).ok_or("a host in brackets is malformed")?;
        parts.extend([("host", host), ("port", port)]);
    }
    parts.retain(|(part, _)| !queried.iter().any(|(key, _)| key == part));
    let parts = parts.into_iter().map(|(key, value)| (key.to_owned(), decode(value)));
    Ok(parts.chain(queried).collect())
}

/// A password may hold a bare `/`, `?` or `@`, and an option's value an `@`.
fn split_credentials(text: &str) -> (&str, &str) {
    let is_in_query = |before: &str| {
        let (server, query) = before.split_once('?').unwrap_or((before, ""));
        let server = server.rsplit(',').next().and_then(|last| last.split('/').next());
        let port = server.and_then(host_and_port).map(|(_, port)| port);
        query.contains('=') && port.is_some_and(|port| port.bytes().all(|it| it.is_ascii_digit()))
    };
    let Some(first) = text.find('@').filter(|&at| !is_in_query(&text[..at])) else {
        return ("", text);
    };
    let end_of_servers = text[first..].find(['/', '?']).map_or(text.len(), |length| first + length);
    let last = text[..end_of_servers].rfind('@').unwrap_or(first);
    (&text[..last], &text[last + 1..])
}

fn host_and_port(server: &str) -> Option<(&str, &str)> {
    match server.strip_prefix('[') {
        Some(bracketed) => match bracketed.split_once(']')? {
            (host, "") => Some((host, "")),
            (host, rest) => Some((host, rest.strip_prefix(':')?)),
        },
        None => Some(server.split_once(':').unwrap_or((server, ""))),
    }
}

/// `key=value key = 'a value'`, in which a backslash escapes the next character.
fn pairs(text: &str) -> Result<Options, String> {
    let skip_spaces =
        |rest: &mut Peekable<Chars>| while rest.next_if(|it| it.is_whitespace()).is_some() {};
    let (mut options, mut rest) = (Options::new(), text.chars().peekable());
    while rest.peek().is_some() {
        let is_in_key = |it: &char| it.is_ascii_alphanumeric() || "_-.[]".contains(*it);
        let key: String = std::iter::from_fn(|| rest.next_if(is_in_key)).collect();
        skip_spaces(&mut rest);
        if key.is_empty() || rest.next() != Some('=') {
            let place = options.len() + 1;
            return Err(format!("expected postgres://…, or key=value as option {place}"));
        }
        skip_spaces(&mut rest);
        let value = value(&mut rest).ok_or_else(|| format!("`{key}` has no closing quote"))?;
        options.push((key, value.into_bytes()));
        skip_spaces(&mut rest);
    }
    Ok(options)
}

fn value(rest: &mut Peekable<Chars>) -> Option<String> {
    let is_quoted = rest.next_if_eq(&'\'').is_some();
    let mut value = String::new();
    loop {
        match rest.next() {
            None => return (!is_quoted).then_some(value),
            Some('\'') if is_quoted => return Some(value),
            Some(space) if space.is_whitespace() && !is_quoted => return Some(value),
            Some('\\') => value.extend(rest.next()),
            Some(other) => value.push(other),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(text: &str) -> String {
        let show = |(key, value): (_, Vec<u8>)| format!("{key}={}", value.escape_ascii());
        split(text).unwrap().into_iter().map(show).collect::<Vec<_>>().join("|")
    }

    #[test]
    fn both_forms_are_split() {
        for (text, expected) in [
            ("postgres://", ""),
            ("postgresql://a:p%40%ff@h:1/d\r\n", r"user=a|password=p@\xff|dbname=d|host=h|port=1"),
            ("postgres://a:p/q?r=s@h", "user=a|password=p/q?r=s|host=h|port="),
            ("postgres://a@b:p@q@h?x=@", "user=a@b|password=p@q|host=h|port=|x=@"),
            ("postgres://h:1/d?user=a@b", "dbname=d|host=h|port=1|user=a@b"),
            ("postgres://[::1]:1,h", "host=::1|port=1|host=h|port="),
            ("postgres://h:1?host=%2Frun&", "port=1|host=/run"),
            ("postgres://?options=-c+a%3Db&password=a+b", "options=-c a=b|password=a+b"),
            (r" a = 'b \' c' d=e\ f g=''", r"a=b \' c|d=e f|g="),
        ] {
            assert_eq!(shown(text), expected, "{text}");
        }
    }

    #[test]
    fn errors_quote_no_value() {
        for text in ["password='sesame", "mysql://a:sesame@h", "a=b sesame", "postgres://?sesame"] {
            assert!(!split(text).unwrap_err().contains("sesame"), "{text}");
        }
    }
}
