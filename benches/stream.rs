//! The stream's hot operations, without the server around them.

use divan::{Bencher, black_box};
use sherd::internals::collections::element::Element;
use sherd::internals::collections::stream::{
    BlockLimits, Delivery, Entries, Group, Keep, Precision, StreamId,
};

const LENGTHS: [usize; 2] = [1_000, 1_000_000];

fn main() {
    divan::main();
}

fn append(entries: &mut Entries) -> StreamId {
    let id = StreamId::new(entries.last_id().ms + 1, 0);
    let fields = [("sensor", "1234"), ("reading", "19.8 degrees")]
        .map(|(name, value)| (Element::Bytes(name.as_bytes()), Element::Bytes(value.as_bytes())));
    entries.append(id, black_box(fields), BlockLimits::default()).expect("ids ascend");
    id
}

fn filled(len: usize) -> Entries {
    let mut entries = Entries::default();
    for _ in 0..len {
        append(&mut entries);
    }
    entries
}

#[divan::bench(args = LENGTHS)]
fn append_and_trim(bencher: Bencher, len: usize) {
    let mut entries = filled(len);
    bencher.bench_local(|| {
        append(&mut entries);
        entries.trim(Keep::Newest(len), Precision::Exact)
    });
}

#[divan::bench(args = LENGTHS)]
fn read_ten_from_anywhere(bencher: Bencher, len: usize) {
    let (entries, mut rng) = (filled(len), fastrand::Rng::with_seed(1));
    bencher.bench_local(|| {
        let after = StreamId::new(rng.u64(..len as u64), 0);
        entries.after(after).take(10).flat_map(|entry| entry.fields()).map(black_box).count()
    });
}

#[divan::bench]
fn append_deliver_and_acknowledge(bencher: Bencher) {
    let (mut entries, mut group) = (Entries::default(), Group::new(StreamId::MIN, Some(0)));
    group.see_consumer(b"worker", 0);
    bencher.bench_local(|| {
        append(&mut entries);
        let id = entries.after(group.last_id).next().expect("one was appended").id;
        group.advance(&entries, id);
        group.assign(id, b"worker", Delivery { time_ms: 0, count: 1 });
        entries.trim(Keep::Newest(1_000), Precision::WholeBlocks { limit: usize::MAX });
        group.acknowledge(id)
    });
}
