//! Connections that behave as TCP's do: in order, late, and held up for as long as a cut lasts.

use std::collections::{BTreeSet, VecDeque};

use bytes::Bytes;

use crate::cluster::protocol::{LinkId, Millis};

pub enum Packet {
    Open,
    Opened,
    Data(Bytes),
    Close,
}

pub struct End {
    pub host: usize,
    /// `None` until the connection is accepted, and once this end has closed it.
    pub link: Option<LinkId>,
    /// Each with its time of arrival here.
    incoming: VecDeque<(Millis, Packet)>,
}

#[derive(Default)]
pub struct Network {
    /// The end that has connected is the first.
    pub connections: Vec<[End; 2]>,
    /// From the first host of each pair nothing reaches the second.
    pub cuts: BTreeSet<(usize, usize)>,
    pub max_delay: Millis,
}

/// A connection, and one of its ends.
pub type Place = (usize, usize);

impl Network {
    pub fn open(&mut self, from: usize, link: LinkId, to: usize) -> Place {
        let end = |host, link| End { host, link, incoming: VecDeque::new() };
        self.connections.push([end(from, Some(link)), end(to, None)]);
        (self.connections.len() - 1, 0)
    }

    pub fn end(&mut self, (connection, side): Place) -> &mut End {
        &mut self.connections[connection][side]
    }

    pub fn places_of(&self, host: usize) -> impl Iterator<Item = (Place, LinkId)> {
        let places = (0..self.connections.len()).flat_map(|at| [(at, 0), (at, 1)]);
        places.filter_map(move |(at, side)| {
            let end = &self.connections[at][side];
            Some(((at, side), end.link.filter(|_| end.host == host)?))
        })
    }

    pub fn send(&mut self, (connection, side): Place, arrival: Millis, packet: Packet) {
        self.end((connection, 1 - side)).incoming.push_back((arrival, packet));
    }

    pub fn receive(&mut self, (connection, side): Place, now: Millis) -> Option<Packet> {
        let ends = &mut self.connections[connection];
        let is_due = ends[side].incoming.front().is_some_and(|(arrival, _)| *arrival <= now);
        let is_open = is_due && !self.cuts.contains(&(ends[1 - side].host, ends[side].host));
        ends[side].incoming.pop_front_if(|_| is_open).map(|(_, packet)| packet)
    }

    /// This renumbers the connections.
    pub fn drop_dead(&mut self) {
        let is_alive = |end: &End| end.link.is_some() || !end.incoming.is_empty();
        self.connections.retain(|ends| ends.iter().any(is_alive));
    }
}
