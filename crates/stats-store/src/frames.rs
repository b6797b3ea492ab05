//! Files of checksummed frames, the format of part files and checkpoints. `docs/reference/formats.md` has the
//! layout.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};

const MAGIC_BYTES: usize = 8;
/// The magic bytes and the format's version.
pub(crate) const FILE_HEAD_BYTES: u64 = 12;
/// The payload's length and checksum.
const FRAME_HEAD_BYTES: u64 = 12;

/// The position of a frame, and the length and checksum of its payload.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame {
    start: u64,
    len: u64,
    checksum: u32,
}

pub(crate) fn write_head(out: &mut impl Write, magic: &[u8; MAGIC_BYTES], version: u32) -> io::Result<()> {
    out.write_all(&[&magic[..], &version.to_le_bytes()].concat())
}

/// The format's version, or `None` if the file does not start with `magic`.
pub(crate) fn read_head(file: &mut File, magic: &[u8; MAGIC_BYTES]) -> io::Result<Option<u32>> {
    let mut head = Vec::new();
    file.take(FILE_HEAD_BYTES).read_to_end(&mut head)?;
    match head.strip_prefix(magic).map(<[u8; 4]>::try_from) {
        Some(Ok(version)) => Ok(Some(u32::from_le_bytes(version))),
        None if !magic.starts_with(&head) => Ok(None),
        _ => Err(ErrorKind::UnexpectedEof.into()),
    }
}

/// Writes `pieces`, end to end, as the frame at `start`, and returns where the next one starts.
pub(crate) fn write(out: &mut impl Write, start: u64, pieces: &[&[u8]]) -> io::Result<u64> {
    let len: u64 = pieces.iter().map(|piece| piece.len() as u64).sum();
    out.write_all(&len.to_le_bytes())?;
    out.write_all(&checksum(start, pieces).to_le_bytes())?;
    pieces.iter().try_for_each(|piece| out.write_all(piece))?;
    Ok(start + FRAME_HEAD_BYTES + len)
}

/// The checksum covers the frame's position too, so that swapped or missing frames are noticed.
fn checksum(start: u64, pieces: &[&[u8]]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&start.to_le_bytes());
    pieces.iter().for_each(|piece| hasher.update(piece));
    hasher.finalize()
}

impl Frame {
    /// The frame at `start` of a file of `file_len` bytes. Fails with `UnexpectedEof` unless it ends in the file.
    pub(crate) fn at(file: &mut File, start: u64, file_len: u64) -> io::Result<Self> {
        let (mut len, mut checksum) = ([0; 8], [0; 4]);
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(&mut len)?;
        file.read_exact(&mut checksum)?;
        let frame = Self { start, len: u64::from_le_bytes(len), checksum: u32::from_le_bytes(checksum) };
        if frame.end() > file_len { Err(ErrorKind::UnexpectedEof.into()) } else { Ok(frame) }
    }

    pub(crate) fn is_empty(self) -> bool {
        self.len == 0
    }

    pub(crate) fn end(self) -> u64 {
        (self.start + FRAME_HEAD_BYTES).saturating_add(self.len)
    }

    /// The payload, or `None` if its checksum does not match.
    pub(crate) fn read(self, file: &mut File) -> io::Result<Option<Vec<u8>>> {
        let mut payload = vec![0; usize::try_from(self.len).map_err(io::Error::other)?];
        file.seek(SeekFrom::Start(self.start + FRAME_HEAD_BYTES))?;
        file.read_exact(&mut payload)?;
        Ok((checksum(self.start, &[&payload]) == self.checksum).then_some(payload))
    }
}
