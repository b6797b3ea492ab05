//! A protobuf message that is built from its innermost field outwards, so that its bytes are copied
//! only once.

use std::collections::VecDeque;

use datum::codec::write_uvarint;
use stats_proto::{Bytes, Message};

/// The bytes of a message, in parts. Protobuf reads two messages end to end as one with the fields of both.
#[derive(Debug, Default)]
pub(crate) struct Encoded {
    parts: VecDeque<Vec<u8>>,
}

impl Encoded {
    pub(super) fn of(message: &impl Message) -> Self {
        message.encode_to_vec().into()
    }

    /// The message with `bytes` as its field `number`, which is left out if they are empty.
    pub(super) fn field(number: u32, bytes: Vec<u8>) -> Self {
        if bytes.is_empty() { Self::default() } else { Self::from(bytes).into_field(number) }
    }

    pub(super) fn append(&mut self, mut fields: Self) {
        self.parts.append(&mut fields.parts);
    }

    /// The message that has these bytes as its field `number`.
    pub(super) fn into_field(mut self, number: u32) -> Self {
        let mut header = Vec::new();
        write_field_header(number, self.len(), &mut header);
        self.parts.push_front(header);
        self
    }

    /// The `coprocessor.Response` that has these bytes as its `data`.
    pub(crate) fn into_response(self) -> Self {
        self.into_field(1)
    }

    pub(crate) fn into_bytes(self) -> Bytes {
        // The spare room lets a store append the answers of a batch without moving the reply.
        let mut bytes = Vec::with_capacity(self.len() + self.len() / 256);
        self.parts.into_iter().for_each(|part| bytes.extend_from_slice(&part));
        bytes.into()
    }

    fn len(&self) -> usize {
        self.parts.iter().map(Vec::len).sum()
    }
}

impl From<Vec<u8>> for Encoded {
    fn from(bytes: Vec<u8>) -> Self {
        Self { parts: [bytes].into() }
    }
}

/// Appends what precedes the `len` bytes of a field of bytes or of a message.
#[inline]
pub(super) fn write_field_header(number: u32, len: usize, out: &mut Vec<u8>) {
    write_uvarint(u64::from(number) << 3 | 2, out);
    write_uvarint(len as u64, out);
}
