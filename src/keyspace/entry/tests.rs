use super::*;

#[test]
fn strings_keep_key_value_and_expiry_at_every_size() {
    for key_len in [0, 1, 7, 8, 9, (1 << INLINE_KEY_BITS) - 1, 1 << INLINE_KEY_BITS] {
        for len in [0, 1, 44, 45, INLINE_MAX_BYTES, INLINE_MAX_BYTES + 1] {
            let (key, text) = (vec![b'k'; key_len], vec![b'v'; len]);
            let mut entry = Entry::string(&key, &text, Some(5));
            entry.set_access(0xff_ffff);
            for expiry_ms in [Some(5), None, Some(u64::MAX), Some(1)] {
                entry.set_expiry(expiry_ms);
                assert_eq!((entry.key(), entry.expiry_ms()), (&key[..], expiry_ms));
                assert_eq!(entry.as_string(), Some(Element::Bytes(&text)));
                assert_eq!((entry.access(), entry.parity()), (0xff_ffff, false));
            }
        }
    }
}

#[test]
fn a_value_keeps_its_kind_and_encoding_under_another_key() {
    for (value, kind, encoding) in [
        (Value::Text(b"-12".to_vec()), Kind::String, "int"),
        (Value::Text(b"012".to_vec()), Kind::String, "embstr"),
        (Value::Raw(b"12".to_vec()), Kind::String, "raw"),
        (List::default().into(), Kind::List, "listpack"),
        (Hash::default().into(), Kind::Hash, "listpack"),
        (ZSet::default().into(), Kind::ZSet, "listpack"),
        (Set::default().into(), Kind::Set, "intset"),
        (Stream::default().into(), Kind::Stream, "stream"),
    ] {
        let entry = Entry::new(b"another", Entry::new(b"a", value, Some(1)).into_value(), None);
        assert_eq!((entry.kind(), entry.encoding()), (kind, encoding));
    }
}
