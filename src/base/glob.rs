//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and backslash escapes.

/// A pattern with more runs of stars than this, not counting one at its end, matches nothing. Redis
/// stops recursing there, and `KEYS` must select the same keys.
const MAX_STAR_RUNS: usize = 1000;

/// Whether all of `text` matches. Takes at most `pattern.len() * text.len()` steps.
pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    matches_folded(pattern, text, |byte| byte)
}

/// As [`matches`], with ASCII letters of either case equal.
pub fn matches_ignoring_case(pattern: &[u8], text: &[u8]) -> bool {
    matches_folded(pattern, text, |byte| byte.to_ascii_lowercase())
}

fn matches_folded(mut pattern: &[u8], mut text: &[u8], fold: impl Fn(u8) -> u8 + Copy) -> bool {
    if text.is_empty() {
        // Redis lets a lone star match the empty name, but not a run of them.
        return matches!(pattern, [] | [b'*']);
    }
    // Only the latest star ever needs to take more text: it can absorb whatever an earlier one could.
    let mut retry = None;
    let mut star_runs = 0;
    while let [byte, later @ ..] = text {
        if let [b'*', rest @ ..] = pattern {
            if rest.is_empty() {
                return true;
            }
            star_runs += usize::from(rest[0] != b'*');
            if star_runs > MAX_STAR_RUNS {
                return false;
            }
            pattern = rest;
            retry = Some((rest, text));
        } else if let Some(rest) = match_one(pattern, *byte, fold) {
            (pattern, text) = (rest, later);
        } else if let Some((after_star, [_, unabsorbed @ ..])) = retry {
            (pattern, text) = (after_star, unabsorbed);
            retry = Some((pattern, text));
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// The rest of the pattern, if its first item accepts `byte`.
fn match_one(pattern: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> Option<&[u8]> {
    match pattern {
        [] => None,
        [b'?', rest @ ..] => Some(rest),
        [b'[', class @ ..] => {
            let negated = class.first() == Some(&b'^');
            let (found, rest) = search_class(&class[usize::from(negated)..], byte, fold);
            (found != negated).then_some(rest)
        }
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => {
            (fold(*literal) == fold(byte)).then_some(rest)
        }
    }
}

/// A class that is never closed runs to the end of the pattern, and `]` may end a range.
fn search_class(mut class: &[u8], byte: u8, fold: impl Fn(u8) -> u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (accepts, rest) = match class {
            [] => return (found, class),
            [b']', rest @ ..] => return (found, rest),
            [b'\\', literal, rest @ ..] => (*literal == byte, rest),
            [from, b'-', to, rest @ ..] => {
                // Redis orders the bytes of a range as signed numbers.
                let (from, to) = (*from as i8, *to as i8);
                let range = fold(from.min(to) as u8) as i8..=fold(from.max(to) as u8) as i8;
                (range.contains(&(fold(byte) as i8)), rest)
            }
            [literal, rest @ ..] => (fold(*literal) == fold(byte), rest),
        };
        found |= accepts;
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_in_redis() {
        for (pattern, text, expected) in [
            ("h?l*o", "hello", true),
            ("*a*b", "xaxbxb", true),
            ("*a*b", "xaxbx", false),
            ("a**", "a", true),
            ("[z-a]", "m", true),
            ("[^a]", "a", false),
            ("[a", "a", true),
            ("[^", "x", true),
            ("[]", "]", false),
            ("[a-]", "_", true),
            ("a\\", "a\\", true),
            ("\\*", "x", false),
            ("*", "", true),
            ("**", "", false),
            ("A", "a", false),
        ] {
            assert_eq!(matches(pattern.as_bytes(), text.as_bytes()), expected, "{pattern} {text}");
        }
        assert!(matches_ignoring_case(b"MAX[A-Z]*", b"maxmemory"));
    }

    #[test]
    fn many_stars_do_not_take_exponential_time() {
        assert!(!matches(&[&b"a*".repeat(900)[..], b"b"].concat(), &[b'a'; 50_000]));
    }

    #[test]
    fn too_many_runs_of_stars_match_nothing() {
        for (item, most) in [(&b"*?"[..], 1000), (b"**?", 1000), (b"?*", 1001)] {
            assert!(matches(&item.repeat(most), &[b'a'; 3000]));
            assert!(!matches(&item.repeat(most + 1), &[b'a'; 3000]));
        }
    }
}
