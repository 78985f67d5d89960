//! A blocking connection, for everything but the measured load.

use std::io::{self, Read, Write};
use std::time::{Duration, Instant};

use crate::error::{Error, Fault};
use crate::options::Options;
use crate::reply::{Reply, Skipper, decimal};
use crate::server::Server;
use crate::stream::Stream;
use crate::template::encode;

const READ_BYTES: usize = 16 << 10;
const MAX_RESPONSE_BYTES: usize = 256 << 20;

/// What a server's `INFO` says about it.
#[derive(Debug, Default, PartialEq)]
pub struct Identity {
    pub version: Option<String>,
    pub allocator: Option<String>,
}

pub struct Control<'a> {
    server: &'a Server,
    stream: Stream,
    timeout: Duration,
}

impl<'a> Control<'a> {
    pub fn open(server: &'a Server, options: &Options) -> Result<Self, Error> {
        let timeout = options.timeout;
        let stream =
            server.connect(options).map_err(|error| server.blame(Fault::Connect(error)))?;
        let mut control = Self { server, stream, timeout };
        if let Some(password) = &server.access.password {
            let mut arguments = vec![&b"AUTH"[..]];
            arguments.extend(server.access.user.iter().chain([password]).map(String::as_bytes));
            control.call("log in", &arguments)?;
        }
        if let Some(db) = server.access.db {
            control.call("select the database", &[b"SELECT", db.to_string().as_bytes()])?;
        }
        // Waiting for a reply shows that the server took the connection, and keeps thousands of
        // them from overflowing its listen queue.
        let greeting: &[&[u8]] = if options.resp3 { &[b"HELLO", b"3"] } else { &[b"PING"] };
        control.call("start a session", greeting)?;
        Ok(control)
    }

    pub fn into_stream(self) -> Stream {
        self.stream
    }

    /// Sends one command, and returns the bulk strings of its reply in order.
    pub fn call(&mut self, action: &'static str, command: &[&[u8]]) -> Result<Vec<Vec<u8>>, Error> {
        self.pipeline(action, &encode(command), 1).map(|response| bulk_strings(&response))
    }

    /// Sends `count` encoded requests, and returns the replies. An error reply fails `action`.
    pub fn pipeline(
        &mut self,
        action: &'static str,
        requests: &[u8],
        count: usize,
    ) -> Result<Vec<u8>, Error> {
        self.exchange(action, requests, count).map_err(|fault| self.server.blame(fault))
    }

    fn exchange(
        &mut self,
        action: &'static str,
        requests: &[u8],
        mut count: usize,
    ) -> Result<Vec<u8>, Fault> {
        let sent = self.stream.write_all(requests).and_then(|()| self.stream.flush());
        sent.map_err(|error| self.fault(error))?;
        let deadline = Instant::now() + self.timeout;
        let (mut skipper, mut response) = (Skipper::new(false), Vec::new());
        let mut buffer = [0; READ_BYTES];
        while count > 0 {
            if Instant::now() > deadline {
                return Err(self.fault(io::ErrorKind::TimedOut.into()));
            }
            let mut input = match self.stream.read(&mut buffer) {
                Ok(0) => return Err(Fault::Closed),
                Ok(length) => &buffer[..length],
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(self.fault(error)),
            };
            response.extend_from_slice(input);
            if response.len() > MAX_RESPONSE_BYTES {
                return Err(Fault::Malformed);
            }
            while let Some(reply) = skipper.next(&mut input)? {
                if reply == Reply::Error {
                    let reply = String::from_utf8_lossy(skipper.text()).into();
                    return Err(Fault::Rejected { action, reply });
                }
                count = count.checked_sub(1).ok_or(Fault::Unsolicited)?;
            }
        }
        Ok(response)
    }

    fn fault(&self, error: io::Error) -> Fault {
        match error.kind() {
            io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => {
                Fault::Silent { timeout: self.timeout, earlier_error: None }
            }
            _ => Fault::Lost(error),
        }
    }

    pub fn identity(&mut self) -> Result<Identity, Error> {
        self.info(&[b"INFO"]).map(|info| identify(&info))
    }

    /// The CPU time that the server has used, if it tells.
    pub fn cpu_seconds(&mut self) -> Result<Option<f64>, Error> {
        let info = self.info(&[b"INFO", b"cpu"])?;
        let seconds = |name| field(&info, name)?.parse::<f64>().ok();
        Ok(seconds("used_cpu_sys").zip(seconds("used_cpu_user")).map(|(sys, user)| sys + user))
    }

    /// Proxies and restricted users have no `INFO`, and can be measured all the same.
    fn info(&mut self, command: &[&[u8]]) -> Result<String, Error> {
        match self.call("read INFO", command) {
            Err(Error::Server { fault: Fault::Rejected { .. }, .. }) => Ok(String::new()),
            reply => Ok(String::from_utf8_lossy(&reply?.concat()).into()),
        }
    }
}

fn field<'a>(info: &'a str, name: &str) -> Option<&'a str> {
    info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}

fn identify(info: &str) -> Identity {
    // Redis comes last because the others also report the Redis version that they stand in for.
    let products = field(info, "server_name").into_iter().chain(["sherd", "dragonfly", "redis"]);
    let version = products
        .filter_map(|name| Some(format!("{name} {}", field(info, &format!("{name}_version"))?)))
        .next();
    Identity { version, allocator: field(info, "mem_allocator").map(String::from) }
}

fn bulk_strings(mut response: &[u8]) -> Vec<Vec<u8>> {
    let mut strings = Vec::new();
    while let Some(end) = memchr::memchr(b'\n', response) {
        let line = &response[..end];
        response = &response[end + 1..];
        if let [b'$' | b'=', digits @ .., b'\r'] = line
            && let Some(length) = decimal(digits)
            && let Some((string, rest)) = response.split_at_checked(length as usize)
        {
            strings.push(string.to_vec());
            response = rest;
        }
    }
    strings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flattens_a_scan_reply() {
        let strings = bulk_strings(b"*2\r\n$2\r\n17\r\n*2\r\n$5\r\n$1\r\na\r\n$0\r\n\r\n");
        assert_eq!(strings, [&b"17"[..], b"$1\r\na", b""]);
    }

    #[test]
    fn prefers_the_product_to_the_version_it_imitates() {
        let info = "redis_version:7.2.4\r\nserver_name:valkey\r\nvalkey_version:9.1.0\r\n";
        assert_eq!(identify(info).version.unwrap(), "valkey 9.1.0");
        let redis = identify("redis_version:7.0.15\r\nmem_allocator:libc\r\n");
        assert_eq!(redis.version.unwrap(), "redis 7.0.15");
        assert_eq!(redis.allocator.unwrap(), "libc");
        assert_eq!(identify(""), Identity::default());
    }
}
