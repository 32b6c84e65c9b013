//! One file on a web server: requests, redirects, retries and time-outs.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use ureq::http::{Response, Uri};
use ureq::tls::{PemItem, RootCerts, TlsConfig};
use ureq::{Agent, Body, BodyReader};

use super::spool::read_uninterrupted;
use super::{headers, proxy};

/// The pause before each further try.
const PAUSES: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(400), Duration::from_millis(1600)];
const MAX_REDIRECTS: u32 = 10;
/// The longest `Retry-After` that is waited for, unless the time-out is longer.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// A try that brought this much was no failure, so a long download survives many broken connections.
const HEADWAY: u64 = 1 << 20;

/// Why a try failed, by whether another could do better.
enum Failure {
    Passing(String),
    /// The server said how long to wait before the next.
    Busy(String, Duration),
    Final(String),
}

impl From<ureq::Error> for Failure {
    fn from(error: ureq::Error) -> Self {
        use ureq::Error::*;
        match error {
            Timeout(_) => Self::Passing("timed out; --http-timeout waits longer".into()),
            Io(error) if error.kind() == io::ErrorKind::InvalidData => {
                Self::Final(error.to_string())
            }
            Io(error) => Self::Passing(error.to_string()),
            ConnectionFailed => Self::Passing(error.to_string()),
            _ => Self::Final(error.to_string()),
        }
    }
}

/// What tells one version of the file from another.
#[derive(Clone, PartialEq)]
struct Version {
    size: Option<u64>,
    tag: Option<String>,
}

/// The body of a response, and the part of the file that it holds.
struct Answer {
    body: BodyReader<'static>,
    start: u64,
    /// Known when the server gave a range.
    end: Option<u64>,
}

pub(super) struct Server {
    agent: Agent,
    url: Uri,
    /// Where the redirects led. It is dropped at a failure, since signed addresses expire.
    shortcut: Option<Uri>,
    version: Option<Version>,
    longest_wait: Duration,
}

impl Server {
    pub fn new(url: &str, timeout: Duration) -> io::Result<Self> {
        let url: Uri = (headers::escaped(url).parse())
            .map_err(|error| io::Error::other(format!("not a valid URL: {error}")))?;
        #[allow(
            deprecated,
            reason = "it lacks post-quantum key exchange, but aws-lc builds slowly"
        )]
        let cryptography = Arc::new(rustls::crypto::ring::default_provider());
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(cryptography)
            .root_certs(root_certificates()?);
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .user_agent(concat!("pagetape/", env!("CARGO_PKG_VERSION")))
            .accept_encoding("identity")
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_resolve(Some(timeout))
            .timeout_connect(Some(timeout))
            .timeout_send_request(Some(timeout))
            .timeout_recv_response(Some(timeout))
            .timeout_per_read(Some(timeout));
        let (agent, longest_wait) = (config.build().into(), timeout.max(LONGEST_WAIT));
        Ok(Self { agent, url, shortcut: None, version: None, longest_wait })
    }

    /// The file's size, once a response has told it.
    pub fn size(&self) -> Option<u64> {
        self.version.as_ref()?.size
    }

    /// The response at the end of any redirects, and its address. They are followed here, since
    /// each address may need another proxy.
    fn get(&self, mut url: Uri, range: &Range<u64>) -> Result<(Response<Body>, Uri), Failure> {
        let last = if range.end == u64::MAX { String::new() } else { (range.end - 1).to_string() };
        let is_secure = |url: &Uri| url.scheme_str() == Some("https");
        for _ in 0..=MAX_REDIRECTS {
            let proxy = proxy::for_url(&url).map_err(Failure::Final)?;
            let request = self.agent.get(&url).config().proxy(proxy).build();
            let response =
                request.header("Range", format!("bytes={}-{last}", range.start)).call()?;
            if !matches!(response.status().as_u16(), 301..=303 | 307 | 308) {
                return Ok((response, url));
            }
            url = match headers::location(response.headers(), &url) {
                Some(next) if is_secure(&next) || !is_secure(&url) => next,
                Some(_) => return Err(Failure::Final("it redirects from https to http".into())),
                None => return Err(Failure::Final("it redirects to no valid address".into())),
            };
        }
        Err(Failure::Final(format!("it has more than {MAX_REDIRECTS} redirects")))
    }

    fn ask(&mut self, range: &Range<u64>) -> Result<Answer, Failure> {
        let shortcut = self.shortcut.take();
        let (response, url) =
            self.get(shortcut.clone().unwrap_or_else(|| self.url.clone()), range)?;
        let (status, headers) = (response.status(), response.headers());
        let (given, total) = headers::content_range(headers).unwrap_or_default();
        let mut tag = headers::text(headers, "ETag").or(headers::text(headers, "Last-Modified"));
        let known = self.version.clone();
        let (start, end, size) = match (status.as_u16(), given) {
            (200, _) => (0, None, response.body().content_length()),
            (206, Some(given)) if given.contains(&range.start) => {
                (given.start, Some(given.end), total)
            }
            (206, _) => return Err(Failure::Final("the server sent the wrong range".into())),
            (416, _) if range.start == 0 => return Err(Failure::Final("the file is empty".into())),
            // A server that never gave the size shows the end by having nothing past it.
            (416, _) if self.size().is_none() && total.is_none_or(|size| size == range.start) => {
                tag = known.as_ref().and_then(|version| version.tag.as_deref());
                (range.start, None, Some(range.start))
            }
            (code, _) => {
                let reason = format!("the server answered {status}");
                let is_passing = matches!(code, 408 | 429 | 500 | 502..=504) || shortcut.is_some();
                return Err(match headers::retry_after(headers) {
                    _ if !is_passing => Failure::Final(reason),
                    Some(wait) if wait > self.longest_wait => Failure::Final(format!(
                        "{reason} and asks for a wait of {} s; try later, or allow that wait with \
                         --http-timeout",
                        wait.as_secs()
                    )),
                    Some(wait) => Failure::Busy(reason, wait),
                    None => Failure::Passing(reason),
                });
            }
        };
        let version = Version { size: size.or(self.size()), tag: tag.map(str::to_owned) };
        if known.is_some_and(|known| Version { size: known.size.or(size), ..known } != version) {
            return Err(Failure::Final("the file changed on the server as it was read".into()));
        }
        (self.version, self.shortcut) = (Some(version), Some(url));
        Ok(Answer { body: response.into_body().into_reader(), start, end })
    }
}

/// A range of the file, in order. After a broken connection it goes on from where it was.
pub(super) struct Transfer {
    pub server: Server,
    /// What is still to come. An end of `u64::MAX` is the file's.
    rest: Range<u64>,
    answer: Option<Answer>,
    failures: usize,
    last_failure_at: u64,
}

impl Transfer {
    pub fn new(server: Server) -> Self {
        Self { server, rest: 0..0, answer: None, failures: 0, last_failure_at: 0 }
    }

    /// Asks for `range`, and says whether the server serves ranges of a file of known size.
    pub fn start(&mut self, range: Range<u64>) -> io::Result<bool> {
        (self.answer, self.failures, self.last_failure_at) = (None, 0, range.start);
        self.rest = range;
        let answer = self.persist(|transfer| transfer.server.ask(&transfer.rest))?;
        Ok(self.answer.insert(answer).end.and(self.server.size()).is_some())
    }

    /// Goes on to the end of the file.
    pub fn extend(&mut self) {
        self.rest.end = u64::MAX;
    }

    fn persist<T>(
        &mut self,
        mut attempt: impl FnMut(&mut Self) -> Result<T, Failure>,
    ) -> io::Result<T> {
        loop {
            let (reason, wait) = match attempt(self) {
                Ok(value) => return Ok(value),
                Err(Failure::Final(reason)) => return Err(io::Error::other(reason)),
                Err(Failure::Passing(reason)) => (reason, Duration::ZERO),
                Err(Failure::Busy(reason, wait)) => (reason, wait),
            };
            if self.rest.start - self.last_failure_at >= HEADWAY {
                self.failures = 0;
            }
            (self.answer, self.last_failure_at) = (None, self.rest.start);
            let Some(&pause) = PAUSES.get(self.failures) else {
                let tries = PAUSES.len() + 1;
                return Err(io::Error::other(format!("gave up after {tries} tries: {reason}")));
            };
            self.failures += 1;
            std::thread::sleep(pause.max(wait));
        }
    }

    fn try_read(&mut self, buffer: &mut [u8]) -> Result<usize, Failure> {
        loop {
            let end = self.rest.end.min(self.server.size().unwrap_or(u64::MAX));
            if self.rest.start >= end || buffer.is_empty() {
                return Ok(0);
            }
            let answer = match &mut self.answer {
                Some(answer) if answer.end.is_none_or(|end| answer.start < end) => answer,
                // Some servers give less than was asked for.
                spent => {
                    // The answer may tell the file's size.
                    *spent = Some(self.server.ask(&self.rest)?);
                    continue;
                }
            };
            // A server without ranges starts again from the first byte.
            let seen = self.rest.start - answer.start;
            let wanted = if seen > 0 { seen } else { end - self.rest.start };
            let room = wanted.min(buffer.len() as u64) as usize;
            let length = read_uninterrupted(&mut answer.body, &mut buffer[..room])
                .map_err(|error| Failure::from(ureq::Error::from(error)))?;
            answer.start += length as u64;
            if length == 0 {
                let whole = seen == 0 && answer.end.is_none() && end == u64::MAX;
                return whole
                    .then_some(0)
                    .ok_or(Failure::Passing("the reply was cut short".into()));
            }
            if answer.end == Some(answer.start) {
                // Seeing the body's end frees the connection for the next request.
                let _ = answer.body.read(&mut [0]);
            }
            if seen == 0 {
                self.rest.start += length as u64;
                return Ok(length);
            }
        }
    }
}

impl Read for Transfer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.persist(|transfer| transfer.try_read(buffer))
    }
}

/// Mozilla's authorities, or those in `SSL_CERT_FILE`, which a network with its own sets.
fn root_certificates() -> io::Result<RootCerts> {
    let Some(path) = std::env::var_os("SSL_CERT_FILE").filter(|path| !path.is_empty()) else {
        return Ok(RootCerts::WebPki);
    };
    let pem = std::fs::read(&path).map_err(|error| {
        io::Error::other(format!("cannot read SSL_CERT_FILE ({}): {error}", path.display()))
    })?;
    let certificates = ureq::tls::parse_pem(&pem).filter_map(|item| match item {
        Ok(PemItem::Certificate(certificate)) => Some(certificate),
        _ => None,
    });
    Ok(RootCerts::new_with_certs(&certificates.collect::<Vec<_>>()))
}
