//! The request parser. Input that arrives in pieces must mean what it does whole.

#![no_main]

use sherd::internals::resp::parser::{self, Limits, Parsed, Scanner};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&mode, mut input)) = data.split_first() else { return };
    let limits = Limits { max_bulk_bytes: 1 << 20, authenticated: mode & 1 == 0 };
    let piece_bytes = usize::from(mode >> 1) + 1;
    while !input.is_empty() {
        let mut spans = Vec::new();
        let whole = parser::parse(input, 0, limits, &mut spans);
        let mut scanner = Scanner::default();
        let mut cuts = (1..input.len()).step_by(piece_bytes).chain([input.len()]);
        let needed = cuts.find_map(|cut| scanner.scan(&input[..cut], limits));
        let Some(needed) = needed else { return assert_eq!(whole, Ok(Parsed::Incomplete)) };
        assert_eq!(parser::parse(&input[..needed], 0, limits, &mut Vec::new()), whole);
        let Ok(Parsed::Request(end) | Parsed::Unquoted(_, end)) = whole else {
            return assert!(whole.is_err());
        };
        assert_eq!(needed, end);
        assert!(spans.iter().map(|span| span.of(&input[..end]).len()).sum::<usize>() < end);
        input = &input[end..];
    }
});
