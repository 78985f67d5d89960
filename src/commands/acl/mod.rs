//! `AUTH` and `ACL`.

mod denials;
mod inspect;
mod login;
mod manage;
mod password;
pub mod rows;
#[cfg(test)]
mod tests;

use super::prelude::*;
