//! A server named on the command line.

use std::fmt;
use std::io;
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};

use crate::error::{Error, Fault};
use crate::options::Options;
use crate::stream::Stream;

pub const DEFAULT_PORT: u16 = 6379;
pub const DEFAULT_HOST: &str = "127.0.0.1";

/// What a URL says of one server, and options say of all the others.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Access {
    pub is_tls: bool,
    pub user: Option<String>,
    pub password: Option<String>,
    pub db: Option<u64>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Server {
    /// What reports call it: the given name, or else the address.
    pub name: String,
    /// `HOST:PORT`, or the path of a Unix socket.
    pub address: String,
    pub is_unix: bool,
    pub access: Access,
}

impl Server {
    /// Parses `[NAME=]PLACE`. See `help.txt` for the forms of a place.
    pub fn parse(text: &str) -> Option<Self> {
        let named = text.split_once('=').filter(|(name, _)| !name.contains('/'));
        let (name, place) = named.unwrap_or(("", text));
        let server = match place.split_once("://") {
            Some((scheme, rest)) => Self::from_url(scheme, rest)?,
            None if place.contains('/') => Self::unix(place),
            None => Self::tcp(place)?,
        };
        Some(if name.is_empty() { server } else { Self { name: name.into(), ..server } })
    }

    pub fn unix(path: &str) -> Self {
        Self { name: path.into(), address: path.into(), is_unix: true, ..Self::default() }
    }

    /// Either the host or the port may be left out.
    fn tcp(place: &str) -> Option<Self> {
        let (host, port) = match place.rsplit_once(':') {
            Some((host, port)) if !place.ends_with(']') => (host, port.parse().ok()?),
            _ if place.bytes().all(|byte| byte.is_ascii_digit()) => ("", place.parse().ok()?),
            _ => (place, DEFAULT_PORT),
        };
        Some(Self::at(if host.is_empty() { DEFAULT_HOST } else { host }, port))
    }

    pub fn at(host: &str, port: u16) -> Self {
        let is_bare_ipv6 = host.contains(':') && !host.starts_with('[');
        let address =
            if is_bare_ipv6 { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
        Self { name: address.clone(), address, ..Self::default() }
    }

    fn from_url(scheme: &str, rest: &str) -> Option<Self> {
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (login, host) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (mut server, db) = match scheme {
            "redis" | "rediss" | "valkey" | "valkeys" => {
                let host = if host.is_empty() { DEFAULT_HOST } else { host };
                (Self::tcp(host)?, path.trim_start_matches('/'))
            }
            "unix" if host.is_empty() && !path.is_empty() => (Self::unix(&decode(path)?), ""),
            _ => return None,
        };
        let db = if query.is_empty() { db } else { query.strip_prefix("db=")? };
        // As for `redis-cli`, a lone word before the host is a password.
        let (user, password) = login.split_once(':').unwrap_or(("", login));
        let given = |text: String| Some(text).filter(|text| !text.is_empty());
        server.access = Access {
            is_tls: matches!(scheme, "rediss" | "valkeys"),
            user: given(decode(user)?),
            password: given(decode(password)?),
            db: if db.is_empty() { None } else { Some(db.parse().ok()?) },
        };
        Some(server)
    }

    pub fn connect(&self, options: &Options) -> io::Result<Stream> {
        let timeout = options.timeout;
        let socket = if self.is_unix {
            let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
            socket.set_write_timeout(Some(timeout))?;
            socket.connect(&SockAddr::unix(&self.address)?)?;
            socket
        } else {
            self.connect_by_tcp(timeout)?.into()
        };
        socket.set_read_timeout(Some(timeout))?;
        socket.set_write_timeout(Some(timeout))?;
        let Some(config) = options.tls.clone().filter(|_| self.access.is_tls) else {
            return Ok(Stream::plain(socket));
        };
        let host = self.address.rsplit_once(':').unwrap_or_default().0.trim_matches(['[', ']']);
        Stream::tls(socket, config, options.server_name.as_deref().unwrap_or(host))
    }

    fn connect_by_tcp(&self, timeout: Duration) -> io::Result<TcpStream> {
        let mut failure = io::Error::other("the host has no address");
        for address in self.address.to_socket_addrs()? {
            match TcpStream::connect_timeout(&address, timeout) {
                Ok(stream) => return stream.set_nodelay(true).map(|()| stream),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    pub fn blame(&self, fault: Fault) -> Error {
        Error::Server { server: self.to_string(), fault }
    }
}

fn decode(text: &str) -> Option<String> {
    percent_encoding::percent_decode_str(text).decode_utf8().ok().map(String::from)
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.name == self.address {
            f.write_str(&self.address)
        } else {
            write!(f, "{} ({})", self.name, self.address)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fills_in_what_is_left_out() {
        for (text, shown) in [
            ("7000", "127.0.0.1:7000"),
            (":7000", "127.0.0.1:7000"),
            ("db", "db:6379"),
            ("[::1]", "[::1]:6379"),
            ("new=[::1]:7000", "new ([::1]:7000)"),
            ("redis://", "127.0.0.1:6379"),
            ("redis://u:secret=@db/2", "db:6379"),
            ("a=rediss://[::1]:7000", "a ([::1]:7000)"),
            ("./a=b.sock", "./a=b.sock"),
            ("local=unix:///run/a%20b?db=1", "local (/run/a b)"),
        ] {
            assert_eq!(Server::parse(text).unwrap().to_string(), shown);
        }
        let bad_urls = ["http://db", "redis://db/x", "redis://db?x=1", "unix://", "unix://db/s"];
        for text in ["", "a=", "70000", "db:x", "db:"].into_iter().chain(bad_urls) {
            assert_eq!(Server::parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_url_says_how_to_get_in() {
        let access = |text| Server::parse(text).unwrap().access;
        let (user, password) = (Some("app".into()), Some("p@ss/:".to_owned()));
        let expected = Access { is_tls: true, user, password: password.clone(), db: Some(3) };
        assert_eq!(access("rediss://app:p%40ss%2F:@db:7000/3"), expected);
        assert_eq!(access("redis://:p@ss%2f:@db/"), Access { password, ..Access::default() });
        assert_eq!(access("unix://word@/s?db=1").password.unwrap(), "word");
    }
}
