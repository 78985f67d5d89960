//! A server named on the command line.

use std::fmt;
use std::io;
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use crate::error::{Error, Fault};

pub const DEFAULT_PORT: u16 = 6379;
pub const DEFAULT_HOST: &str = "127.0.0.1";

#[derive(Debug, PartialEq)]
pub struct Server {
    /// What reports call it: the given name, or else the address.
    pub name: String,
    pub address: String,
}

impl Server {
    /// Parses `[NAME=]HOST:PORT`, where either the host or the port may be left out.
    pub fn parse(text: &str) -> Option<Self> {
        let (name, place) = text.split_once('=').unwrap_or(("", text));
        let (host, port) = match place.rsplit_once(':') {
            Some((host, port)) if !place.ends_with(']') => (host, port.parse().ok()?),
            _ if place.bytes().all(|byte| byte.is_ascii_digit()) => ("", place.parse().ok()?),
            _ => (place, DEFAULT_PORT),
        };
        let address = format!("{}:{port}", if host.is_empty() { DEFAULT_HOST } else { host });
        Some(Self { name: if name.is_empty() { address.clone() } else { name.into() }, address })
    }

    pub fn connect(&self, timeout: Duration) -> io::Result<TcpStream> {
        let mut failure = io::Error::other("the host has no address");
        for address in self.address.to_socket_addrs()? {
            match TcpStream::connect_timeout(&address, timeout) {
                Ok(stream) => {
                    stream.set_nodelay(true)?;
                    stream.set_read_timeout(Some(timeout))?;
                    stream.set_write_timeout(Some(timeout))?;
                    return Ok(stream);
                }
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    pub fn blame(&self, fault: Fault) -> Error {
        Error::Server { server: self.to_string(), fault }
    }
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
        ] {
            assert_eq!(Server::parse(text).unwrap().to_string(), shown);
        }
        for text in ["", "a=", "70000", "db:x", "db:"] {
            assert_eq!(Server::parse(text), None, "{text}");
        }
    }
}
