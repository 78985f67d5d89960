//! What a message sets off.

use super::links::{Action, LinkId};
use super::local::Local;
use super::node::{Dialect, Id};
use super::wire::{Body, Gossip, Header, Message, flag};
use super::{Machine, election, failure, heartbeat, membership, ownership};

impl Machine {
    pub fn receive(&mut self, link: LinkId, Message { header, body }: Message) {
        let local = &mut self.local;
        local.links.traffic.received[body.kind() as usize] += 1;
        let sender = recognise(local, link, header.as_ref(), &body);
        if let Some(sender) = sender {
            local.roster.contact_mut(sender).heard = Some(local.now());
        }
        let wants_answer = matches!(body, Body::Ping(_) | Body::Meet(_));
        match (sender, header, body) {
            (Some(_), _, Body::Publish(publication)) => {
                return local.links.actions.push(Action::Deliver(publication));
            }
            (Some(_), Some(header), body) => self.hear(link, &header, &body),
            _ => {}
        }
        self.conclude();
        if wants_answer {
            let receiver = sender.filter(|&id| self.local.roster.get(id).is_some());
            let answer = Body::Pong(heartbeat::gossip(&mut self.local, receiver));
            self.local.send_on(Some(link), &answer);
        }
    }

    /// The sender is a member.
    fn hear(&mut self, link: LinkId, header: &Header, body: &Body) {
        let (local, sender) = (&mut self.local, header.sender);
        local.roster.observe_epoch(header.current_epoch);
        if matches!(body, Body::Pong(_)) && local.roster.contact(sender).outbound == Some(link) {
            failure::answered(local, sender);
        }
        if !ownership::is_stale(local, header) {
            local.roster.contact_mut(sender).offset = header.offset;
            ownership::observe(local, header);
        }
        self.handover.observe(local, header);
        match body {
            Body::Ping(gossip) | Body::Pong(gossip) | Body::Meet(gossip) => {
                describe_sender(local, header, gossip);
                spread(local, sender, gossip);
            }
            Body::Fail(id) => failure::condemn(local, *id),
            Body::Update(claim) => ownership::update(local, claim),
            Body::VoteRequest => {
                self.handover.stood_by(local, sender);
                election::consider(local, header);
            }
            Body::Vote => self.election.count(local, header),
            Body::PauseRequest => self.handover.asked_by(local, sender),
            Body::Publish(_) | Body::Module => {}
        }
    }
}

/// The member that has sent a message, if one has. Any other sender is only answered, or met.
fn recognise(local: &mut Local, id: LinkId, header: Option<&Header>, body: &Body) -> Option<Id> {
    let link = local.links.get_mut(id)?;
    let Some(header) = header else {
        return link
            .speaker
            .filter(|&id| id != local.roster.my_id() && local.roster.get(id).is_some());
    };
    link.speaker = Some(header.sender);
    let (peer, inbound) = (link.peer, link.inbound.clone());
    let Some(ends) = inbound else {
        let is_pong = matches!(body, Body::Pong(_));
        let is_expected = peer == Some(header.sender) && local.roster.get(header.sender).is_some();
        let is_member = is_expected || is_pong && membership::identify(local, id, peer?, header);
        return is_member.then_some(header.sender);
    };
    let (me, is_meet) = (local.roster.my_id(), matches!(body, Body::Meet(_)));
    let is_greeting = is_meet || matches!(body, Body::Ping(_));
    let knows_own_ip = !local.roster.me().address.ip.is_empty();
    if local.options.address.ip.is_empty() && (is_meet || is_greeting && !knows_own_ip) {
        local.roster.edit(me, |me| me.address.ip.clone_from(&ends.local_ip));
    }
    let (sender, address) = (header.sender, membership::return_address(header, &ends));
    if sender == me {
        return None;
    } else if local.roster.get(sender).is_none() {
        if is_meet {
            membership::meet(local, address, false);
        }
        return None;
    }
    match peer {
        None => membership::bind(local, id, sender),
        // It has been reset, and met again.
        Some(earlier) if earlier != sender => {
            local.close(id);
            return None;
        }
        Some(_) => {}
    }
    if is_greeting {
        local.relocate(sender, address);
    }
    Some(sender)
}

fn describe_sender(local: &mut Local, header: &Header, gossip: &Gossip) {
    let dialect = match gossip.shard {
        _ if header.flags & flag::READS_LIGHT_MESSAGES != 0 => Dialect::Valkey,
        Some(_) => Dialect::Redis72,
        None => Dialect::Redis70,
    };
    let contact = local.roster.contact_mut(header.sender);
    // A later node leaves out its extensions until it knows that this one reads them.
    let is_whole = gossip.shard.is_some() || contact.dialect.max(dialect) == Dialect::Redis70;
    contact.dialect = dialect;
    local.roster.edit(header.sender, |node| {
        node.never_fails_over = header.flags & flag::NEVER_FAILS_OVER != 0;
        if is_whole {
            node.labels.clone_from(&gossip.labels);
        }
    });
    if let Some(shard) = gossip.shard.filter(|_| local.roster[header.sender].is_primary()) {
        local.roster.set_shard(header.sender, shard);
    }
}

/// Goes by what a member says of the others.
fn spread(local: &mut Local, sender: Id, gossip: &Gossip) {
    for &(id, seconds) in gossip.forgotten.iter().filter(|(id, _)| *id != sender) {
        // A ban that came back late would otherwise be prolonged without end.
        if !local.bans.contains(id) || local.roster.get(id).is_some() {
            membership::forget(local, id, seconds.saturating_mul(1000));
        }
    }
    let me = local.roster.my_id();
    for rumour in gossip.rumours.iter().filter(|rumour| ![me, sender].contains(&rumour.id)) {
        membership::hear_of(local, rumour);
        if local.roster[sender].is_primary() && local.roster.get(rumour.id).is_some() {
            failure::report(local, sender, rumour);
        }
    }
}
