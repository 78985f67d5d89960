//! The request parser, on pipelines and on a request that arrives in pieces.

use divan::Bencher;
use divan::counter::{BytesCount, ItemsCount};
use sherd::internals::resp::Reply;
use sherd::internals::resp::parser::{self, Limits, Parsed, Scanner};

const LIMITS: Limits = Limits { max_bulk_bytes: 512 << 20, authenticated: true };
const DEPTH: usize = 128;
const PACKET_BYTES: usize = 1460;

fn main() {
    divan::main();
}

fn request(name: &str, arguments: usize, argument_bytes: usize) -> Vec<u8> {
    let mut request = Reply::default();
    request.array(1 + arguments);
    request.bulk(name);
    (0..arguments).for_each(|_| request.bulk("x".repeat(argument_bytes)));
    request.bytes
}

fn parse_pipeline(bencher: Bencher, request: &[u8]) {
    let (input, mut spans) = (request.repeat(DEPTH), Vec::new());
    bencher.counter(ItemsCount::new(DEPTH)).bench_local(|| {
        let (input, mut at) = (divan::black_box(&input), 0);
        spans.clear();
        while at < input.len() {
            match parser::parse(input, at, LIMITS, &mut spans) {
                Ok(Parsed::Request(next)) => at = next,
                other => panic!("the request is whole and valid, but gave {other:?}"),
            }
        }
        spans.len()
    });
}

#[divan::bench(args = [1, 2, 10, 100])]
fn by_argument_count(bencher: Bencher, count: usize) {
    parse_pipeline(bencher, &request("MGET", count, 16));
}

#[divan::bench(args = [3, 100, 4096])]
fn by_argument_bytes(bencher: Bencher, bytes: usize) {
    parse_pipeline(bencher, &request("SET", 2, bytes));
}

#[divan::bench]
fn inline(bencher: Bencher) {
    parse_pipeline(bencher, b"SET key:000000000001 value\r\n");
}

/// The time per byte must not grow with the request.
#[divan::bench(args = [1_000, 100_000])]
fn in_pieces(bencher: Bencher, arguments: usize) {
    let input = request("RPUSH", arguments, 16);
    bencher.counter(BytesCount::of_slice(&input)).bench_local(|| {
        let mut scanner = Scanner::default();
        let mut ends = (0..input.len()).step_by(PACKET_BYTES).chain([input.len()]);
        ends.find_map(|end| scanner.scan(&input[..end], LIMITS))
    });
}
