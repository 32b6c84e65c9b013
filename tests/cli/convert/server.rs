//! A web server on the loopback interface that misbehaves to order.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::{self, JoinHandle};

pub struct Request {
    /// Counted from 0.
    pub number: usize,
    pub path: String,
    range: Option<Range<usize>>,
}

pub struct Reply {
    status: u16,
    headers: String,
    body: Vec<u8>,
    /// How much of the body is sent before the connection is closed.
    sent: usize,
    /// The connection stays open after that, and silent.
    stalls: bool,
}

impl Reply {
    pub fn status(status: u16) -> Self {
        Self { status, ..Self::whole(b"") }
    }

    pub fn whole(file: &[u8]) -> Self {
        let (body, sent) = (file.to_vec(), usize::MAX);
        Self { status: 200, headers: String::new(), body, sent, stalls: false }
    }

    pub fn range(file: &[u8], request: &Request) -> Self {
        let Some(Range { start, end }) = request.range else { return Self::whole(file) };
        let end = end.min(file.len());
        let reply = Self { status: 206, ..Self::whole(&file[start..end]) };
        reply.header("Content-Range", &format!("bytes {start}-{}/{}", end - 1, file.len()))
    }

    /// As [`Self::range`], from a server that does not say how long the file is.
    pub fn range_of_unknown_size(file: &[u8], request: &Request) -> Self {
        let Some(Range { start, end }) = request.range else { return Self::whole(file) };
        let end = end.min(file.len()).min(start + 300_000);
        if start >= end {
            return Self::status(416);
        }
        let reply = Self { status: 206, ..Self::whole(&file[start..end]) };
        reply.header("Content-Range", &format!("bytes {start}-{}/*", end - 1))
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        Self { headers: format!("{}{name}: {value}\r\n", self.headers), ..self }
    }

    pub fn cut_after(self, sent: usize) -> Self {
        Self { sent, ..self }
    }

    pub fn stalling_after(self, sent: usize) -> Self {
        Self { sent, stalls: true, ..self }
    }
}

#[derive(Default)]
struct State {
    requests: AtomicUsize,
    bytes: AtomicUsize,
    stopping: AtomicBool,
}

pub struct Server {
    address: SocketAddr,
    state: Arc<State>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    pub fn new(answer: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, state) = (listener.local_addr().unwrap(), Arc::new(State::default()));
        let shared = state.clone();
        let thread = thread::spawn(move || {
            thread::scope(|scope| {
                let (state, answer) = (&*shared, &answer);
                for client in listener.incoming().take_while(|_| !state.stopping.load(SeqCst)) {
                    scope.spawn(move || serve(&client?, state, answer));
                }
            });
        });
        Self { address, state, thread: Some(thread) }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub fn requests(&self) -> usize {
        self.state.requests.load(SeqCst)
    }

    /// How many bytes of bodies it has sent.
    pub fn bytes(&self) -> usize {
        self.state.bytes.load(SeqCst)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.state.stopping.store(true, SeqCst);
        if TcpStream::connect(self.address).is_ok() {
            self.thread.take().map(JoinHandle::join);
        }
    }
}

fn serve(
    mut client: &TcpStream,
    state: &State,
    answer: &dyn Fn(&Request) -> Reply,
) -> io::Result<()> {
    client.set_nodelay(true)?;
    let mut lines = BufReader::new(client).lines().map_while(Result::ok);
    while let Some(first) = lines.next() {
        let headers: Vec<String> = lines.by_ref().take_while(|line| !line.is_empty()).collect();
        let range = headers.iter().find_map(|line| {
            let line = line.to_lowercase();
            let (start, last) = line.strip_prefix("range: bytes=")?.split_once('-')?;
            Some(start.parse().ok()?..last.parse().map_or(usize::MAX, |last: usize| last + 1))
        });
        let path = first.split(' ').nth(1).unwrap().to_owned();
        let number = state.requests.fetch_add(1, SeqCst);
        let Reply { status, headers, body, sent, stalls } =
            answer(&Request { number, path, range });
        let head =
            format!("HTTP/1.1 {status} -\r\nContent-Length: {}\r\n{headers}\r\n", body.len());
        let part = &body[..sent.min(body.len())];
        state.bytes.fetch_add(part.len(), SeqCst);
        client.write_all(&[head.as_bytes(), part].concat())?;
        if part.len() < body.len() && !stalls {
            break;
        }
    }
    Ok(())
}
