//! Aligned columns of text.

/// Lays out `rows`, aligning a column to the left if `is_text` says so, and otherwise to the right.
pub fn render(rows: &[Vec<String>], is_text: impl Fn(usize) -> bool) -> String {
    let mut widths = Vec::new();
    for row in rows {
        widths.resize(widths.len().max(row.len()), 0);
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    let pad = |(column, cell): (usize, &String)| match (is_text(column), widths[column]) {
        (_, 0) => String::new(),
        (true, width) => format!("  {cell:<width$}"),
        (false, width) => format!("  {cell:>width$}"),
    };
    let line = |row: &Vec<String>| row.iter().enumerate().map(pad).collect::<String>();
    rows.iter().map(|row| format!("{}\n", line(row).trim_end())).collect()
}

pub fn row<const N: usize>(cells: [&str; N]) -> Vec<String> {
    cells.map(String::from).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn aligns_by_characters_and_drops_empty_columns() {
        let rows = [row(["a", "", "1 µs"]), row(["long", "", "10 ms"])];
        assert_eq!(render(&rows, |column| column == 0), "  a      1 µs\n  long  10 ms\n");
    }
}
