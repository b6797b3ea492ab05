//! Decompresses a file. Formats are recognised by their first bytes, not by the file's name.

use std::io::{self, Read};

use super::BLOCK_BYTES;
use super::input::Input;
use super::spool::Spool;
use crate::SourceError;
use crate::files::DataFile;

/// Enough for the longest signature.
const SIGNATURE_BYTES: u64 = 16;

/// Files that are often taken for CSV, and what to do about them.
const FOREIGN: &[(&[u8], &str)] = &[
    (b"PK\x03\x04", "a ZIP archive or an Excel workbook; unpack it, or save the sheet as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
    (b"PAR1\x15", "a compressed Parquet file; decompress it first"),
    (b"ARROW1\0", "an Arrow file; convert it to Parquet or CSV"),
    (b"SQLite format 3\0", "an SQLite database; export the table as CSV"),
    (b"%PDF-", "a PDF document, not a table"),
    (b"\xfd7zXZ\0", "compressed with xz; pipe it through `xz -dc`, or use gzip or zstd"),
    (b"BZh91AY&SY", "compressed with bzip2; pipe it through `bzip2 -dc`, or use gzip or zstd"),
    (b"\x04\x22\x4d\x18", "compressed with LZ4; pipe it through `lz4 -dc`, or use gzip or zstd"),
    (b"\xff\xfe\0\0", "UTF-32 text; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32 text; save it as UTF-8"),
];

/// The bytes of `file`, and the name of their compression.
pub(super) fn load(file: &DataFile, spool: &Spool) -> Result<(Input, Option<&'static str>), SourceError> {
    load_up_to(file, spool, u64::MAX)
}

/// Like [`load`], but only the first `limit` bytes.
pub(super) fn load_up_to(
    file: &DataFile,
    spool: &Spool,
    limit: u64,
) -> Result<(Input, Option<&'static str>), SourceError> {
    let (reader, compression) = decompress(Box::new(file.open()?)).map_err(|error| file.io_error(error))?;
    let (mut reader, mut input) = (reader.take(limit), Input::new(file, None).truncated(limit));
    if let Some(name) = compression {
        let (mut writer, mut block) = (spool.writer(file), vec![0; BLOCK_BYTES]);
        input = loop {
            match reader.read(&mut block) {
                Ok(0) => break writer.finish()?,
                Ok(len) => writer.write(&block[..len])?,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    return Err(file.error(format!("the {name} data is cut off or damaged: {error}")));
                }
            }
        };
    }
    let start = input.read(0, SIGNATURE_BYTES as usize).map_err(|fault| input.explain(fault))?;
    match FOREIGN.iter().find(|(signature, _)| start.starts_with(signature)) {
        Some((_, what)) => Err(file.error(format!("this is {what}"))),
        None => Ok((input, compression)),
    }
}

/// Undoes gzip, zstd or framed Snappy, and names the one that it found.
pub(super) fn decompress(mut source: Box<dyn Read>) -> io::Result<(Box<dyn Read>, Option<&'static str>)> {
    let mut start = Vec::new();
    source.by_ref().take(SIGNATURE_BYTES).read_to_end(&mut start)?;
    let whole = io::Cursor::new(start.clone()).chain(source);
    Ok(match start[..] {
        [0x1f, 0x8b, ..] => (Box::new(flate2::read::MultiGzDecoder::new(whole)), Some("gzip")),
        // The second form is a skippable frame, with which pzstd starts.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            (Box::new(zstd::Decoder::new(whole)?), Some("zstd"))
        }
        [0xff, 6, 0, 0, b's', b'N', ..] => (Box::new(snap::read::FrameDecoder::new(whole)), Some("Snappy")),
        _ => (Box::new(whole), None),
    })
}
