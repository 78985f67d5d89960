//! A blocking client that panics rather than hangs.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use super::{PATIENCE, Reply, wait_until};

/// A command: one string, split at spaces outside "double quotes", or a list of byte strings.
pub trait Request {
    fn words(&self) -> Vec<Vec<u8>>;

    fn encode(&self) -> Vec<u8> {
        let words = self.words();
        let mut bytes = format!("*{}\r\n", words.len()).into_bytes();
        for word in words {
            bytes.extend_from_slice(format!("${}\r\n", word.len()).as_bytes());
            bytes.extend_from_slice(&word);
            bytes.extend_from_slice(b"\r\n");
        }
        bytes
    }

    /// A printable form, for failure messages.
    fn show(&self) -> String {
        let show = |word: &Vec<u8>| match word.escape_ascii().to_string() {
            text if text.is_empty() || text.contains([' ', '\\']) => format!("\"{text}\""),
            text => text,
        };
        self.words().iter().map(show).collect::<Vec<_>>().join(" ")
    }
}

impl Request for str {
    fn words(&self) -> Vec<Vec<u8>> {
        let mut words = Vec::new();
        for (index, part) in self.split('"').enumerate() {
            match index % 2 {
                0 => words.extend(part.split_ascii_whitespace().map(Vec::from)),
                _ => words.push(part.into()),
            }
        }
        words
    }
}

impl Request for String {
    fn words(&self) -> Vec<Vec<u8>> {
        self.as_str().words()
    }
}

impl<W: AsRef<[u8]>> Request for [W] {
    fn words(&self) -> Vec<Vec<u8>> {
        self.iter().map(|word| word.as_ref().to_vec()).collect()
    }
}

impl<W: AsRef<[u8]>, const N: usize> Request for [W; N] {
    fn words(&self) -> Vec<Vec<u8>> {
        self[..].words()
    }
}

impl<W: AsRef<[u8]>> Request for Vec<W> {
    fn words(&self) -> Vec<Vec<u8>> {
        self[..].words()
    }
}

impl<R: Request + ?Sized> Request for &R {
    fn words(&self) -> Vec<Vec<u8>> {
        (**self).words()
    }
}

pub struct Client {
    stream: BufReader<TcpStream>,
}

impl Client {
    pub fn connect(port: u16) -> io::Result<Client> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Client { stream: BufReader::new(stream) })
    }

    /// Switches to RESP3.
    #[track_caller]
    pub fn resp3(mut self) -> Client {
        self.call("HELLO 3").field("proto").is(3);
        self
    }

    pub fn socket(&self) -> &TcpStream {
        self.stream.get_ref()
    }

    #[track_caller]
    pub fn call(&mut self, request: impl Request) -> Reply {
        match self.try_call(&request) {
            Ok(reply) => reply,
            Err(error) => panic!("no reply to {:.200}: {error}", request.show()),
        }
    }

    /// For when the server may be gone.
    pub fn try_call(&mut self, request: impl Request) -> io::Result<Reply> {
        self.socket().write_all(&request.encode())?;
        self.try_read()
    }

    /// Sends the commands in one write, then reads a reply to each.
    #[track_caller]
    pub fn pipeline(&mut self, requests: impl IntoIterator<Item = impl Request>) -> Vec<Reply> {
        let mut replies = Vec::new();
        for _ in 0..self.send_all(requests) {
            replies.push(self.read());
        }
        replies
    }

    /// Sends without waiting for the reply.
    #[track_caller]
    pub fn send(&mut self, request: impl Request) {
        self.send_raw(request.encode());
    }

    /// Sends the commands in one write, and returns how many there were.
    #[track_caller]
    pub fn send_all(&mut self, requests: impl IntoIterator<Item = impl Request>) -> usize {
        let encoded: Vec<_> = requests.into_iter().map(|request| request.encode()).collect();
        self.send_raw(encoded.concat());
        encoded.len()
    }

    #[track_caller]
    pub fn send_raw(&mut self, bytes: impl AsRef<[u8]>) {
        self.socket().write_all(bytes.as_ref()).expect("cannot write to the server");
    }

    #[track_caller]
    pub fn read(&mut self) -> Reply {
        self.try_read().expect("no reply")
    }

    pub fn try_read(&mut self) -> io::Result<Reply> {
        Reply::read(&mut self.stream)
    }

    #[track_caller]
    pub fn read_raw(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.stream.read_exact(&mut bytes).expect("too few bytes");
        bytes
    }

    /// Waits for the server to close the connection, and returns what it sent first.
    #[track_caller]
    pub fn read_until_closed(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        match self.stream.read_to_end(&mut bytes) {
            Err(error) if error.kind() != ErrorKind::ConnectionReset => {
                panic!("the connection stayed open: {error}")
            }
            _ => bytes,
        }
    }

    /// One field of `INFO everything`.
    #[track_caller]
    pub fn info_field(&mut self, name: &str) -> String {
        let info = self.call("INFO everything").text();
        let value = info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("INFO has no {name}")).to_owned()
    }

    /// Waits until exactly `count` clients are blocked.
    #[track_caller]
    pub fn wait_for_blocked(&mut self, count: usize) {
        let what = format!("{count} blocked clients");
        wait_until(&what, || self.info_field("blocked_clients") == count.to_string());
    }
}
