//! The protobuf messages that pass between the root and the region workers.
//!
//! Field numbers are those of tipb and kvproto. New fields may appear in any release, so build
//! messages with `..Default::default()`.

mod tikv;

pub use bytes::Bytes;
pub use prost::{DecodeError, Message};

/// The [`coprocessor::Request::tp`] of an ANALYZE request.
pub const REQUEST_TYPE_ANALYZE: i64 = 104;

/// ANALYZE requests and replies.
#[allow(missing_docs)]
pub mod tipb {
    include!(concat!(env!("OUT_DIR"), "/tipb.rs"));
}

/// The extensions that tistat adds to [`tipb`].
#[allow(missing_docs)]
pub mod tistat {
    include!(concat!(env!("OUT_DIR"), "/tistat.rs"));
}

/// The envelope that carries a request to a region.
#[allow(missing_docs)]
pub mod coprocessor {
    include!(concat!(env!("OUT_DIR"), "/coprocessor.rs"));
}

/// The placement driver's calls that find regions and stores.
#[doc(hidden)]
#[allow(missing_docs)]
pub mod pd {
    include!(concat!(env!("OUT_DIR"), "/pd.rs"));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_numbers_are_written_unpacked_and_read_either_way() {
        let sketch = tipb::FmSketch { mask: Some(0), hashset: vec![2, 4] };
        assert_eq!(sketch.encode_to_vec(), [0x08, 0, 0x10, 2, 0x10, 4]);
        assert_eq!(tipb::FmSketch::decode(&[0x08, 0, 0x12, 2, 2, 4][..]).unwrap(), sketch);
    }

    #[test]
    fn a_negative_collation_takes_ten_bytes() {
        let column = tipb::ColumnInfo { collation: Some(-46), ..Default::default() };
        assert_eq!(
            column.encode_to_vec(),
            [0x18, 0xd2, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01]
        );
    }

    #[test]
    fn unknown_fields_are_skipped() {
        let with_field_three = [0x08, 1, 0x18, 6];
        assert_eq!(tipb::FmSketch::decode(&with_field_three[..]).unwrap().mask, Some(1));
    }
}
