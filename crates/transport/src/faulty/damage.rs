//! What can happen to the bytes of a response.

use stats_proto::coprocessor::Response;
use stats_proto::{Bytes, Message};

use super::world::World;
use crate::Fault;

/// A message whose field 3 is an empty message.
const HOLLOW: &[u8] = &[0x1a, 0];

/// `response`, perhaps with data that decodes but is not what was asked for.
pub(super) fn misshape(response: Bytes, world: &mut World) -> Bytes {
    let with_data = Response::decode(response.clone()).ok().filter(|decoded| !decoded.data.is_empty());
    let Some(decoded) = with_data.filter(|_| world.strikes(Fault::Shape)) else { return response };
    let data = match world.below(3) {
        0 => Bytes::new(),
        1 => Bytes::from_static(HOLLOW),
        // Protobuf reads a message that is written twice as one whose lists are twice as long.
        _ => decoded.data.repeat(2).into(),
    };
    Response { data, checksum: None, ..decoded }.encode_to_vec().into()
}

/// `response`, perhaps cut off or with a bit flipped.
pub(super) fn in_transit(response: Bytes, world: &mut World) -> Bytes {
    let len = response.len() as u64;
    if len > 0 && world.strikes(Fault::Cut) {
        response.slice(..world.below(len) as usize)
    } else if len > 0 && world.strikes(Fault::Flip) {
        let mut bytes = response.to_vec();
        bytes[world.below(len) as usize] ^= 1 << world.below(8);
        bytes.into()
    } else {
        response
    }
}
