//! Under TiKV's API V2, every key starts with `x` and the 3-byte id of its keyspace.

/// Splits `key` into its keyspace prefix, which is empty under API V1, and the key that TiDB wrote.
#[inline]
pub(crate) fn split_keyspace(key: &[u8]) -> (&[u8], &[u8]) {
    key.split_at(if matches!(key, [b'x', _, _, _, ..]) { 4 } else { 0 })
}

#[inline]
pub(crate) fn without_keyspace(key: &[u8]) -> &[u8] {
    split_keyspace(key).1
}
