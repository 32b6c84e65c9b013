//! Traces on a web server.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use super::server::{Reply, Server};
use super::{Folder, Outcome, gzip, random_pages, run};
use crate::support::{json, pagetape};

static PAGES: LazyLock<String> = LazyLock::new(|| random_pages(200_000));
static TAPE: LazyLock<Vec<u8>> =
    LazyLock::new(|| std::fs::read(Folder::new().import("a.tape", &*PAGES)).unwrap());

fn fetch(server: &Server, path: &str) -> Outcome {
    run(&["export", &server.url(path), "--to", "pages"])
}

#[test]
fn info_fetches_kilobytes_where_ranges_are_served() {
    let server = Server::new(|request| Reply::range(&TAPE, request));
    assert_eq!(json(&["info", &server.url("/a.tape")])["loads"], 200_000);
    assert!(TAPE.len() > 400_000 && server.bytes() < 64_000, "{} bytes", server.bytes());
}

#[test]
fn a_member_is_read_without_the_rest_of_its_bundle() {
    let folder = Folder::new();
    let (large, small) = (folder.write("large.tape", &*TAPE), folder.import("small.tape", "5\n"));
    run(&["pack", &large, &small, "-o", &folder.path("both")]).bytes();
    let bundle = std::fs::read(folder.path("both")).unwrap();
    let server = Server::new(move |request| Reply::range(&bundle, request));
    assert_eq!(fetch(&server, "/both#small").text(), "5\n");
    assert!(server.bytes() < 64_000, "{} bytes", server.bytes());
}

#[test]
fn no_byte_is_fetched_twice_with_ranges_or_without() {
    for file in [TAPE.clone(), gzip(PAGES.as_bytes())] {
        for ranges in [true, false] {
            let copy = file.clone();
            let server = Server::new(move |request| match ranges {
                true => Reply::range(&copy, request),
                false => Reply::whole(&copy),
            });
            let args = ["replay", &server.url("/t"), "--policy", "opt", "--memory", "50%"];
            assert_eq!(json(&args)["results"][0]["references"], 200_000);
            assert!(server.bytes() <= file.len() && server.requests() < 16);
        }
    }
}

#[test]
fn a_proxy_is_used_but_not_for_this_machine() {
    // The tunnel that it is asked for leads to itself.
    let proxy = Server::new(|request| match request.path.as_str() {
        "tapes.invalid:80" => Reply::status(200),
        _ => Reply::whole(b"7\n"),
    });
    let near = Server::new(|_| Reply::whole(b"8\n"));
    for variable in ["HTTP_PROXY", "ALL_PROXY"] {
        for (url, expected) in [("http://tapes.invalid/t", "7\n"), (&near.url("/t"), "8\n")] {
            let mut command = pagetape();
            command.env_clear().env(variable, proxy.url(""));
            let outcome = Outcome::of(command.args(["export", url, "--to", "pages"]));
            assert_eq!(outcome.text(), expected);
        }
    }
}

/// A proxy that serves `page` for any address on port 80, and turns any other tunnel down.
fn proxy_giving(page: &'static str) -> Server {
    Server::new(move |request| match request.path.as_str() {
        "/secure" => Reply::status(302).header("Location", "https://tapes.invalid/t"),
        path if path.starts_with('/') => Reply::whole(page.as_bytes()),
        target => Reply::status(if target.ends_with(":80") { 200 } else { 403 }),
    })
}

fn fetch_with(variables: &[(&str, &str)], url: &str) -> Outcome {
    let mut command = pagetape();
    command.env_clear().envs(variables.iter().copied());
    Outcome::of(command.args(["export", url, "--to", "pages"]))
}

#[test]
fn the_proxy_is_chosen_by_the_scheme_of_each_address() {
    let [plain, secure, any] = ["1\n", "2\n", "3\n"].map(proxy_giving);
    let urls = [&plain, &secure, &any].map(|proxy| proxy.url(""));
    let variables = [("http_proxy", &*urls[0]), ("HTTPS_PROXY", &urls[1]), ("ALL_PROXY", &urls[2])];
    assert_eq!(fetch_with(&variables, "http://tapes.invalid/t").text(), "1\n");
    assert_eq!(fetch_with(&variables[1..], "http://tapes.invalid/t").text(), "3\n");
    assert_eq!(secure.requests(), 0);

    fetch_with(&variables, "https://tapes.invalid/t").fails("403");
    assert_eq!(secure.requests(), 1);
    fetch_with(&variables, "http://tapes.invalid/secure").fails("403");
    assert_eq!(secure.requests(), 2);
    fetch_with(&[("http_proxy", "ftp://a b")], "http://tapes.invalid/t").fails("http_proxy is not");
}

#[cfg(target_os = "linux")]
#[test]
fn no_proxy_exempts_a_server() {
    let (proxy, near) = (proxy_giving("1\n"), Server::new(|_| Reply::whole(b"8\n")));
    // Linux takes this address for its own, but it is no loopback address, so a proxy applies.
    let url = near.url("/t").replace("127.0.0.1", "0.0.0.0");
    let with = |list| fetch_with(&[("http_proxy", &proxy.url("")), ("no_proxy", list)], &url);
    assert_eq!(with("example.invalid, 0.0.0.0/8").text(), "8\n");
    with("example.invalid").fails("403");
}

#[test]
fn a_busy_server_is_given_the_time_that_it_asks_for() {
    for wait in ["1", "Sun, 06 Nov 1994 08:49:38 GMT"] {
        let start = Instant::now();
        let server = Server::new(move |request| match request.number {
            0 => Reply::status(429)
                .header("Date", "Sun, 06 Nov 1994 08:49:37 GMT")
                .header("Retry-After", wait),
            _ => Reply::whole(b"7\n"),
        });
        assert_eq!(fetch(&server, "/t").text(), "7\n");
        assert!(start.elapsed() >= Duration::from_secs(1) && server.requests() == 2);
    }
    let closed = Server::new(|_| Reply::status(503).header("Retry-After", "3600"));
    fetch(&closed, "/t").fails("3600 s");
    assert_eq!(closed.requests(), 1);
}

#[test]
fn ranges_need_not_give_the_size() {
    // The first request is for 8 KiB.
    for pages in ["7\n".into(), "7\n".repeat(4096), PAGES.clone()] {
        let file = pages.clone();
        let server = Server::new(move |ask| Reply::range_of_unknown_size(file.as_bytes(), ask));
        assert!(fetch(&server, "/t").text() == pages);
    }
    let server = Server::new(|request| Reply::range_of_unknown_size(&TAPE, request));
    assert!(fetch(&server, "/t").text() == *PAGES);
}

#[test]
fn redirects_are_followed_but_not_for_ever() {
    let server = Server::new(|request| match request.path.as_str() {
        "/old%20caf%C3%A9" => Reply::status(302).header("Location", "/new"),
        "/new" => Reply::range(&TAPE, request),
        _ => Reply::status(307).header("Location", "/loop"),
    });
    assert!(fetch(&server, "/old café").text() == *PAGES);
    fetch(&server, "/loop").fails("redirects");
}

#[test]
fn a_broken_download_goes_on_where_it_stopped() {
    for ranges in [true, false] {
        let server = Server::new(move |request| {
            let reply = if ranges { Reply::range(&TAPE, request) } else { Reply::whole(&TAPE) };
            match request.number {
                0 => Reply::status(503),
                1 | 4 => reply.cut_after(5000),
                _ => reply,
            }
        });
        assert!(fetch(&server, "/t").text() == *PAGES);
    }
}

#[test]
fn retries_are_bounded_and_only_for_passing_failures() {
    for (status, tries) in [(404, 1), (503, 4)] {
        let server = Server::new(move |_| Reply::status(status));
        fetch(&server, "/t").fails(&status.to_string()).says(&server.url("/t"));
        assert_eq!(server.requests(), tries);
    }
}

#[test]
fn a_download_that_never_finishes_is_no_short_trace() {
    let server = Server::new(|_| Reply::whole(b"1\n2\n3\n4\n").cut_after(4));
    fetch(&server, "/t").fails("gave up after 4 tries");
}

#[test]
fn a_silent_server_times_out() {
    let server = Server::new(|_| Reply::whole(b"1\n2\n3\n4\n").stalling_after(4));
    run(&["info", &server.url("/t"), "--http-timeout", "0.1"]).fails("timed out");
}

#[test]
fn a_file_that_changes_or_is_damaged_is_refused() {
    let changing = Server::new(|request| {
        Reply::range(&TAPE, request).header("ETag", &format!("\"{}\"", request.number))
    });
    fetch(&changing, "/t").fails("changed on the server");

    let mut flipped = TAPE.clone();
    flipped[TAPE.len() / 2] ^= 4;
    let damaged = Server::new(move |request| Reply::range(&flipped, request));
    fetch(&damaged, "/t").fails("damaged at byte");
    fetch(&damaged, &format!("/t#sha256={}", "0".repeat(64))).fails("SHA-256");
}
