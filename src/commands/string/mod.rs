//! Strings.

mod bounded;
mod compare;
mod counter;
mod edit;
mod get;
mod lcs;
mod many;
mod options;
pub mod rows;
mod set;

use super::prelude::*;
use crate::config::notify;

const SET_EVENT: Event = Event::string("set");
const EXPIRE_EVENT: Event = Event::generic("expire");
const EXPIRED_EVENT: Event = Event { class: notify::EXPIRED, name: "expired" };
