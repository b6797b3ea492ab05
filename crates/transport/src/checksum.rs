//! The `checksum` extension of an encoded `coprocessor.Response`.
//!
//! Most of a reply is hashes and sampled values. Without a checksum, a flipped bit there would go unnoticed.

use stats_proto::Bytes;

/// The key of field 1001 as a `fixed32`.
const KEY: [u8; 2] = [0xcd, 0x3e];

/// `response` with a checksum in front, unless it has one.
pub fn seal(response: Bytes) -> Bytes {
    if split(&response).is_some() {
        return response;
    }
    [&KEY[..], &crc32fast::hash(&response).to_le_bytes(), &response].concat().into()
}

/// Whether `response` matches its checksum, or has none.
pub fn is_intact(response: &[u8]) -> bool {
    split(response).is_none_or(|(checksum, body)| crc32fast::hash(body) == checksum)
}

/// `response` followed by `more`, which its checksum, if any, then covers too.
pub(crate) fn extend(response: Bytes, more: &[u8]) -> Bytes {
    if more.is_empty() {
        return response;
    }
    let mut response = Vec::from(response);
    if let Some((checksum, _)) = split(&response) {
        let mut hasher = crc32fast::Hasher::new_with_initial(checksum);
        hasher.update(more);
        response[KEY.len()..][..4].copy_from_slice(&hasher.finalize().to_le_bytes());
    }
    response.reserve_exact(more.len());
    response.extend_from_slice(more);
    response.into()
}

fn split(response: &[u8]) -> Option<(u32, &[u8])> {
    let (checksum, body) = response.strip_prefix(&KEY)?.split_first_chunk()?;
    Some((u32::from_le_bytes(*checksum), body))
}

#[cfg(test)]
mod tests {
    use stats_proto::Message;
    use stats_proto::coprocessor::Response;

    use super::*;

    #[test]
    fn no_flip_or_cut_passes_for_other_data() {
        let plain = Response { data: "some rows".into(), ..Default::default() }.encode_to_vec();
        let sealed = seal(plain.clone().into());
        assert_eq!(Response::decode(sealed.clone()).unwrap().checksum, Some(crc32fast::hash(&plain)));
        assert!(is_intact(&plain) && is_intact(&sealed));
        assert_eq!(extend(seal(plain[..3].to_vec().into()), &plain[3..]), sealed);

        let flipped = (0..sealed.len() * 8).map(|bit| {
            let mut bytes = sealed.to_vec();
            bytes[bit / 8] ^= 1 << (bit % 8);
            bytes
        });
        for damaged in flipped.chain((0..sealed.len()).map(|len| sealed[..len].to_vec())) {
            let accepted = Response::decode(&damaged[..]).ok().filter(|_| is_intact(&damaged));
            assert!(accepted.is_none_or(|response| response.data.is_empty() || response.data == "some rows"));
        }
    }
}
