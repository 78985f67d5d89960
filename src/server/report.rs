//! The lines of `INFO`, which each part of the server adds to.

use std::fmt::{Display, Write};

/// Adds one `name:value` line.
pub fn field(lines: &mut String, name: impl Display, value: impl Display) {
    write!(lines, "{name}:{value}\r\n").expect("a string takes any text");
}
