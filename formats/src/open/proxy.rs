//! Chooses the proxy for a URL from the environment, as curl does.

use std::net::IpAddr;

use ureq::Proxy;
use ureq::http::Uri;

/// The proxy for `url`, or why the variable that names it cannot be used.
pub(super) fn for_url(url: &Uri) -> Result<Option<Proxy>, String> {
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    let scheme = url.scheme_str().unwrap_or("http").to_ascii_lowercase();
    let port = url.port_u16().unwrap_or(if scheme == "https" { 443 } else { 80 });
    let is_exempt = variable("no_proxy").is_some_and(|(_, list)| is_listed(host, port, &list));
    if is_exempt || is_loopback(host) {
        return Ok(None);
    }
    let found = variable(&format!("{scheme}_proxy")).or_else(|| variable("all_proxy"));
    let Some((name, address)) = found else { return Ok(None) };
    // The address may hold a password, so no message shows it.
    Proxy::new(address.trim()).map(Some).map_err(|_| format!("{name} is not a proxy's address"))
}

/// The name and value of a variable that is not empty. Its lower-case form comes first.
fn variable(name: &str) -> Option<(String, String)> {
    [name.into(), name.to_ascii_uppercase()].into_iter().find_map(|name: String| {
        let value = std::env::var(&name).ok().filter(|value| !value.is_empty())?;
        Some((name, value))
    })
}

/// No proxy can reach this machine's own servers.
fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

/// Whether a `no_proxy` list covers a server.
fn is_listed(host: &str, port: u16, list: &str) -> bool {
    let (host, list) = (host.trim_end_matches('.').to_ascii_lowercase(), list.to_ascii_lowercase());
    let port = format!(":{port}");
    list.split([',', ' ']).filter(|entry| !entry.is_empty()).any(|entry| {
        let has_port = entry.starts_with('[') || entry.matches(':').count() == 1;
        let entry = entry.strip_suffix(&port).filter(|_| has_port).unwrap_or(entry);
        let entry = entry.trim_matches(['[', ']']);
        if let Some(start) = entry.strip_suffix('*') {
            return host.starts_with(start);
        }
        if let Ok(address) = host.parse() {
            return is_in_network(address, entry)
                || entry.ends_with('.') && host.starts_with(entry);
        }
        let domain = entry.trim_start_matches('*').trim_matches('.');
        host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
    })
}

/// Whether an address is `10.1.2.3`, or lies in `10.0.0.0/8`.
fn is_in_network(address: IpAddr, network: &str) -> bool {
    let (base, length) = network.split_once('/').unwrap_or((network, "128"));
    let differences = match (address, base.parse()) {
        (IpAddr::V4(a), Ok(IpAddr::V4(b))) => u128::from(a.to_bits() ^ b.to_bits()) << 96,
        (IpAddr::V6(a), Ok(IpAddr::V6(b))) => a.to_bits() ^ b.to_bits(),
        _ => return false,
    };
    length.parse().is_ok_and(|length: u32| differences.leading_zeros() >= length)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_lists_domains_ports_and_networks() {
        for (host, list, listed) in [
            ("example.org", "*", true),
            ("data.example.org", "other.org, EXAMPLE.org", true),
            ("example.org", ".example.org", true),
            ("data.example.org", "*.example.org", true),
            ("badexample.org", "example.org", false),
            ("example.org", "example.org:80", true),
            ("example.org", "example.org:8080", false),
            ("192.0.2.7", "192.0.2.0/24", true),
            ("192.0.2.7", "192.0.2.8/29,2.7", false),
            ("192.0.2.7", "192.0.2.7", true),
            ("2001:db8::80", "2001:db8::80", true),
            ("2001:db8::1", "2001:db8::/32", true),
        ] {
            assert_eq!(is_listed(host, 80, list), listed, "{host} in {list}");
        }
    }
}
