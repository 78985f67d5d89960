//! Numbers as people read them.

pub fn grouped(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), number % 1000),
    }
}

pub fn rate(per_second: f64) -> String {
    grouped(per_second.round() as u64)
}

pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// Three significant digits, without trailing zeros.
pub fn time(ns: u64) -> String {
    let units = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")];
    let fitting = units.into_iter().find(|(unit_ns, _)| ns as f64 >= unit_ns * 0.9995);
    let (unit_ns, unit) = fitting.unwrap_or((1.0, "ns"));
    let value = ns as f64 / unit_ns;
    let scale =
        [(100.0, 1.0), (10.0, 10.0)].iter().find(|row| value >= row.0).map_or(100.0, |row| row.1);
    format!("{} {unit}", (value * scale).round() / scale)
}

/// The times 1, 2, 5, 10, 20... from the last one not above `low_ns` to the first above `high_ns`.
pub fn round_times(low_ns: u64, high_ns: u64) -> Vec<u64> {
    let decades = (0..18).map(|exponent| 10u64.pow(exponent));
    let all: Vec<u64> = decades.flat_map(|decade| [decade, 2 * decade, 5 * decade]).collect();
    let first = all.partition_point(|&ns| ns <= low_ns).saturating_sub(1);
    let last = all.partition_point(|&ns| ns <= high_ns).clamp(first + 1, all.len() - 1);
    all[first..=last].to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formats() {
        assert_eq!([0, 999, 1_002_030].map(grouped), ["0", "999", "1,002,030"]);
        let times = [0, 999, 1234, 56_780, 999_700, 2_000_000_000].map(time);
        assert_eq!(times, ["0 ns", "999 ns", "1.23 µs", "56.8 µs", "1 ms", "2 s"]);
    }

    #[test]
    fn round_times_enclose_the_range() {
        assert_eq!(round_times(30, 200), [20, 50, 100, 200, 500]);
        assert_eq!(round_times(0, 0), [1, 2]);
    }
}
