//! What a web server's headers say.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use ureq::http::{HeaderMap, Uri};

pub(super) fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// The range and the file's size in `bytes 0-99/1234`. Either may be `*`.
pub(super) fn content_range(headers: &HeaderMap) -> Option<(Option<Range<u64>>, Option<u64>)> {
    let (range, size) =
        text(headers, "Content-Range")?.strip_prefix("bytes")?.trim().split_once('/')?;
    let range = range.split_once('-').and_then(|(first, last)| {
        Some(first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?)
    });
    Some((range, size.parse().ok()))
}

/// How long `Retry-After` asks to wait. A date is judged by the server's own clock, if it gives that.
pub(super) fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let value = text(headers, "Retry-After")?.trim();
    if !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(value.parse().unwrap_or(u64::MAX)));
    }
    let now = text(headers, "Date").and_then(|date| httpdate::parse_http_date(date).ok());
    httpdate::parse_http_date(value).ok()?.duration_since(now.unwrap_or_else(SystemTime::now)).ok()
}

/// Where a redirect from `base` leads.
pub(super) fn location(headers: &HeaderMap, base: &Uri) -> Option<Uri> {
    let target = String::from_utf8_lossy(headers.get("Location")?.as_bytes());
    let target = escaped(target.split('#').next()?.trim());
    let (scheme, authority) = (base.scheme_str()?, base.authority()?);
    let (path, query) = target.split_at(target.find('?').unwrap_or(target.len()));
    let url = if path.split('/').next()?.contains(':') {
        target.clone()
    } else if path.starts_with("//") {
        format!("{scheme}:{target}")
    } else if path.is_empty() {
        format!("{scheme}://{authority}{}{query}", base.path())
    } else {
        let folder =
            if path.starts_with('/') { "" } else { &base.path()[..=base.path().rfind('/')?] };
        format!("{scheme}://{authority}{}{query}", without_dots(&format!("{folder}{path}")))
    };
    url.parse().ok()
}

fn without_dots(path: &str) -> String {
    let mut segments = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(segments.pop()),
            _ => segments.push(segment),
        }
    }
    format!("/{}", segments.join("/"))
}

/// A URL as it is sent, from one as a browser shows it.
pub(super) fn escaped(url: &str) -> String {
    let plain = |byte: u8| byte.is_ascii_graphic() && !b"\"<>`".contains(&byte);
    let spelled = |byte| if plain(byte) { char::from(byte).into() } else { format!("%{byte:02X}") };
    url.bytes().map(spelled).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(pairs: &[(&str, &str)]) -> HeaderMap {
        pairs.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
    }

    /// The examples of RFC 3986, section 5.4.
    #[test]
    fn a_location_may_be_relative() {
        let base = "http://a/b/c/d;p?q".parse().unwrap();
        for (target, expected) in [
            ("https://g/h", "https://g/h"),
            ("g", "http://a/b/c/g"),
            ("./g", "http://a/b/c/g"),
            ("/g", "http://a/g"),
            ("//g/h", "http://g/h"),
            ("?y", "http://a/b/c/d;p?y"),
            ("g?y#s", "http://a/b/c/g?y"),
            ("../../../g", "http://a/g"),
        ] {
            assert_eq!(location(&headers(&[("Location", target)]), &base).unwrap(), expected);
        }
    }

    #[test]
    fn retry_after_is_seconds_or_any_of_the_three_dates() {
        let wait = |value| {
            let now = ("Date", "Sun, 06 Nov 1994 08:49:30 GMT");
            retry_after(&headers(&[now, ("Retry-After", value)])).map(|wait| wait.as_secs())
        };
        let dates = ["Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT"];
        assert_eq!(["7", dates[0], dates[1], "Sun Nov  6 08:49:37 1994"].map(wait), [Some(7); 4]);
        assert_eq!(["-1", "soon", "Sun, 06 Nov 1994 08:49:00 GMT"].map(wait), [None; 3]);
    }
}
