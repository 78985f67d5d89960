//! What Lua code can do, found from its bytecode before it runs.
//!
//! The answers are sound: code that is too large or too clever gets no [`Summary`] at all.

mod flow;
mod instruction;
mod paths;
mod program;
mod value;

pub use program::Program;

/// Everything that a function can ask of the server.
pub struct Summary<'a> {
    pub calls: Vec<Call<'a>>,
    /// It ends within one period of the interpreter's hook.
    pub is_bounded: bool,
}

/// The arguments of a `redis.call` or `redis.pcall`. The real list may end at any position.
pub struct Call<'a> {
    pub first: Vec<Argument<'a>>,
    /// Stands for each of the later ones.
    pub rest: Argument<'a>,
}

/// Any of these may also be nil or a boolean, with which no command runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Argument<'a> {
    Absent,
    Text(&'a [u8]),
    Number(i64),
    /// One of the declared keys.
    Key,
    Other,
}

impl<'a> Call<'a> {
    pub fn at(&self, position: usize) -> Argument<'a> {
        self.first.get(position).copied().unwrap_or(self.rest)
    }
}
