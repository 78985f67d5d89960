//! The lines of `INFO`, which each part of the server adds to.

use std::fmt::{Display, Write};

/// Adds one `name:value` line.
pub fn field(lines: &mut String, name: impl Display, value: impl Display) {
    write!(lines, "{name}:{value}\r\n").expect("a string takes any text");
}

/// Adds a size in bytes, and again for people.
pub fn size_fields(lines: &mut String, name: &str, bytes: usize) {
    field(lines, name, bytes);
    field(lines, format_args!("{name}_human"), human(bytes));
}

pub fn value_of<'a>(lines: &'a str, name: &str) -> Option<&'a str> {
    lines.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}

pub fn human(bytes: usize) -> String {
    match (bytes.max(1).ilog2() / 10).min(5) {
        0 => format!("{bytes}B"),
        power => {
            let unit = ['K', 'M', 'G', 'T', 'P'][power as usize - 1];
            format!("{:.2}{unit}", bytes as f64 / (1u64 << (10 * power)) as f64)
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn sizes_are_written_for_people() {
        let sizes = [0, 1023, 1024, 1_572_864, 1 << 40, usize::MAX].map(super::human);
        assert_eq!(sizes, ["0B", "1023B", "1.00K", "1.50M", "1.00T", "16384.00P"]);
    }
}
