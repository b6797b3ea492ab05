//! Reads a file's footer, and mends the one fault in it that a common writer makes.

use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{
    ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader, ParquetStatisticsPolicy,
};
use parquet::file::reader::{ChunkReader, Length};

use super::library::{OpenFile, guarded};

/// A file ends in its footer's length and the magic bytes.
const TRAILER_BYTES: u64 = 8;

/// The footer, without the statistics, which take memory and are seldom needed.
pub(super) fn read(file: &OpenFile) -> Result<ParquetMetaData, String> {
    let options = ParquetMetaDataOptions::new()
        .with_column_stats_policy(ParquetStatisticsPolicy::SkipAll)
        .with_size_stats_policy(ParquetStatisticsPolicy::SkipAll);
    read_with(file, &options)
}

/// For each leaf column, whether the writer's statistics show it to hold nothing but NULL.
pub(super) fn all_null_columns(file: &OpenFile) -> Result<Vec<bool>, String> {
    let footer = read_with(file, &ParquetMetaDataOptions::new())?;
    let is_all_null = |leaf: usize| {
        footer.row_groups().iter().all(|group| {
            let nulls = group.columns().get(leaf).and_then(|chunk| chunk.statistics()?.null_count_opt());
            group.num_rows() == 0 || nulls == u64::try_from(group.num_rows()).ok()
        })
    };
    Ok((0..footer.file_metadata().schema_descr().num_columns()).map(is_all_null).collect())
}

fn read_with(file: &OpenFile, options: &ParquetMetaDataOptions) -> Result<ParquetMetaData, String> {
    let reader = ParquetMetaDataReader::new().with_metadata_options(Some(options.clone()));
    guarded(|| reader.parse_and_finish(file)).or_else(|cause| {
        let read_mended = || {
            let mended =
                mend_repetitions(&footer_bytes(file)?).ok_or(ParquetError::General(String::new()))?;
            ParquetMetaDataReader::decode_metadata_with_options(&mended, Some(options))
        };
        guarded(read_mended).map_err(|_| cause)
    })
}

fn footer_bytes(file: &OpenFile) -> Result<bytes::Bytes> {
    let cut_off = || ParquetError::EOF(String::new());
    let end = file.len().checked_sub(TRAILER_BYTES).ok_or_else(cut_off)?;
    let trailer = file.get_bytes(end, TRAILER_BYTES as usize)?;
    let len =
        u32::from_le_bytes(*trailer.strip_suffix(b"PAR1").and_then(<[u8]>::first_chunk).ok_or_else(cut_off)?);
    file.get_bytes(end.checked_sub(len.into()).ok_or_else(cut_off)?, len as usize)
}

/// Types of Thrift's compact protocol. A boolean field has its value in its type.
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const STRUCT: u8 = 12;

/// The id of `repetition_type` in a `SchemaElement`.
const REPETITION_FIELD: u8 = 3;

/// With `has_nulls="infer"`, fastparquet writes whether a column is optional as a boolean, where the format
/// has an enum. This rewrites each such field. `None` if there is none, or the schema cannot be followed.
fn mend_repetitions(footer: &[u8]) -> Option<Vec<u8>> {
    let mut cursor = Cursor { bytes: footer, at: 0 };
    // A footer starts with its version and its list of schema elements.
    cursor.byte().filter(|header| header & 0xf == I32)?;
    cursor.varint()?;
    cursor.byte().filter(|header| header & 0xf == LIST)?;
    let elements = match cursor.byte()? >> 4 {
        15 => cursor.varint()?,
        few => few.into(),
    };
    let (mut mended, mut copied) = (Vec::new(), 0);
    for _ in 0..elements {
        let mut field = 0_u8;
        while let header @ 1.. = cursor.byte()? {
            field = field.checked_add(header >> 4)?;
            if field == REPETITION_FIELD && matches!(header & 0xf, TRUE | FALSE) {
                // REQUIRED is 0, and OPTIONAL is 1, which zigzag coding makes 2.
                mended.extend(&footer[copied..cursor.at - 1]);
                mended.extend([header & 0xf0 | I32, if header & 0xf == TRUE { 2 } else { 0 }]);
                copied = cursor.at;
            }
            cursor.skip_field(header, 0)?;
        }
    }
    mended.extend(&footer[copied..]);
    (copied > 0).then_some(mended)
}

struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Cursor<'_> {
    fn byte(&mut self) -> Option<u8> {
        self.bytes.get(self.at).copied().inspect(|_| self.at += 1)
    }

    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    /// Passes over the rest of the field that `header` starts.
    fn skip_field(&mut self, header: u8, depth: usize) -> Option<()> {
        /// A logical type's unit is the deepest thing in a schema element, at three levels.
        const MAX_DEPTH: usize = 8;
        if header >> 4 == 0 {
            self.varint()?;
        }
        match header & 0xf {
            TRUE | FALSE => {}
            BYTE => _ = self.byte()?,
            I16 | I32 | I64 => _ = self.varint()?,
            BINARY => self.at = usize::try_from(self.varint()?).ok()?.checked_add(self.at)?,
            STRUCT if depth < MAX_DEPTH => {
                while let inner @ 1.. = self.byte()? {
                    self.skip_field(inner, depth + 1)?;
                }
            }
            _ => return None,
        }
        Some(())
    }
}
