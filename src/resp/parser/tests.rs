use super::*;
use crate::resp::Reply;

const LIMITS: Limits = Limits { max_bulk_bytes: 1000, authenticated: true };

type Requests = Vec<Vec<Vec<u8>>>;

/// Feeds `input` as a connection would, in pieces whose sizes `piece` chooses.
fn feed(input: &[u8], mut piece: impl FnMut() -> usize) -> (Requests, Option<ProtocolError>) {
    let (mut requests, mut scanner) = (Vec::new(), Scanner::default());
    let (mut start, mut received) = (0, 0);
    while received < input.len() {
        received = input.len().min(received + piece());
        while let Some(needed) = scanner.scan(&input[start..received], LIMITS) {
            let mut spans = Vec::new();
            start = match parse(&input[..start + needed], start, LIMITS, &mut spans) {
                Ok(Parsed::Request(end)) => {
                    requests.push(spans.iter().map(|span| span.of(input).to_vec()).collect());
                    end
                }
                Ok(Parsed::Unquoted(words, end)) => {
                    requests.push(words);
                    end
                }
                Ok(Parsed::Incomplete) => panic!("the scanner and the parser disagree"),
                Err(error) => return (requests, Some(error)),
            };
        }
        let rest = parse(&input[..received], start, LIMITS, &mut Vec::new());
        assert_eq!(rest, Ok(Parsed::Incomplete));
    }
    (requests, None)
}

fn random_stream(rng: &mut fastrand::Rng) -> (Vec<u8>, Requests) {
    let (mut out, mut requests) = (Reply::default(), Vec::new());
    for _ in 0..rng.usize(1..8) {
        let inline = rng.u8(..4) == 0;
        let word = |rng: &mut fastrand::Rng| -> Vec<u8> {
            let len = [rng.usize(1..10), rng.usize(1..150)][rng.usize(..2)];
            (0..len).map(|_| if inline { rng.alphanumeric() as u8 } else { rng.u8(..) }).collect()
        };
        let words: Vec<_> = (0..rng.usize(0..13)).map(|_| word(rng)).collect();
        if inline {
            let quote = if rng.bool() { &b"\""[..] } else { b"" };
            words.iter().for_each(|word| out.raw(&[quote, word, quote, b" "].concat()));
            out.raw(if rng.bool() { b"\r\n" } else { b"\n" });
        } else {
            out.bulks(words.iter());
        }
        requests.push(words);
    }
    (out.bytes, requests)
}

#[test]
fn requests_survive_any_split() {
    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (input, requests) = random_stream(&mut rng);
        let most = rng.usize(1..100);
        assert_eq!(feed(&input, || rng.usize(1..=most)), (requests, None), "seed {seed}");
    }
}

#[test]
fn damaged_input_reads_the_same_however_it_is_split() {
    for seed in 0..500 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut input, _) = random_stream(&mut rng);
        for _ in 0..3 {
            let at = rng.usize(..input.len());
            input[at] = b"*$\r\n-09\"x"[rng.usize(..9)];
        }
        assert_eq!(feed(&input, || rng.usize(1..9)), feed(&input, || input.len()), "seed {seed}");
    }
}

#[test]
fn each_fault_has_its_error() {
    let long = "1".repeat(MAX_LINE_BYTES + 1);
    for (input, error) in [
        ("*x\r\n".to_owned(), ProtocolError::InvalidCount),
        ("*3000000000\r\n".to_owned(), ProtocolError::InvalidCount),
        ("*1\r\n$-1\r\n".to_owned(), ProtocolError::InvalidLength),
        ("*1\r\n$1001\r\n".to_owned(), ProtocolError::InvalidLength),
        ("*1\r\n:1\r\n".to_owned(), ProtocolError::ExpectedBulk(b':')),
        ("*1\r\n$1\r\nabc".to_owned(), ProtocolError::MissingLineEnd),
        ("set \"a\r\n".to_owned(), ProtocolError::UnbalancedQuotes),
        (long.clone(), ProtocolError::InlineTooBig),
        (format!("*{long}"), ProtocolError::CountLineTooBig),
        (format!("*1\r\n${long}"), ProtocolError::LengthLineTooBig),
    ] {
        assert_eq!(feed(input.as_bytes(), || 4096).1, Some(error));
    }
}
