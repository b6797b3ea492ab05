//! What can be told from a file's first bytes: lines to skip, and formats other than CSV.

use super::BLOCK_BYTES;
use super::input::{Fault, Input};
use super::options::Settings;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// The offset after any byte-order mark, the lines of the option `skip_lines`, and Excel's `sep=` line. That
/// last line also sets the delimiter in `options`.
pub(super) fn skip_preamble(input: &Input, options: &mut Settings) -> Result<u64, Fault> {
    let mut offset = if input.read(0, BYTE_ORDER_MARK.len())? == BYTE_ORDER_MARK { 3 } else { 0 };
    let mut lines = options.skip_lines.unwrap_or(0);
    let first = input.read(offset, 16)?;
    let first = first.strip_prefix(b"\"").unwrap_or(&first);
    if let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, b'"' | b'\r' | b'\n', ..] = *first
        && (delimiter.is_ascii_punctuation() || b"\t ".contains(&delimiter))
    {
        options.delimiter.get_or_insert(delimiter);
        lines = lines.max(1);
    }
    while lines > 0 {
        let block = input.read(offset, BLOCK_BYTES + 1)?;
        if block.is_empty() {
            return Err(input.file().error("option `skip_lines` skips more lines than the file has").into());
        }
        let mut len = block.len().min(BLOCK_BYTES);
        for at in
            memchr::memchr2_iter(b'\r', b'\n', &block[..len]).filter(|&at| !block[at..].starts_with(b"\r\n"))
        {
            lines -= 1;
            if lines == 0 {
                len = at + 1;
                break;
            }
        }
        offset += len as u64;
    }
    Ok(offset)
}

/// Refuses other text formats, which would look like a table if they were split at commas.
pub(super) fn refuse_other_text(head: &[u8], offset: u64) -> Result<(), Fault> {
    let start: Vec<u8> =
        head.iter().filter(|byte| !byte.is_ascii_whitespace()).take(16).map(u8::to_ascii_lowercase).collect();
    let formats: [(&str, &[&str]); 5] = [
        ("JSON", &["{\"", "[{", "[["]),
        ("XML or HTML", &["<?xml", "<!doctype", "<html"]),
        ("an SQL dump", &["/*!", "--mysqldump", "--mariadbdump", "insertinto", "createtable`"]),
        ("a table drawn by a database client", &["+---", "┌─"]),
        ("Markdown", &["```"]),
    ];
    let second_line = head.split(|&byte| byte == b'\n').nth(1).unwrap_or_default().trim_ascii();
    if second_line.windows(4).any(|four| four == b"-- -")
        && second_line.iter().all(|byte| b"- ".contains(byte))
    {
        let cause =
            "these columns are aligned with spaces; export them with a separator, as sqlcmd does with -s";
        return Err(Fault::at(offset, cause));
    }
    match formats.iter().find(|(_, starts)| starts.iter().any(|each| start.starts_with(each.as_bytes()))) {
        Some((name, _)) => Err(Fault::at(
            offset,
            format!("this looks like {name}, not CSV; if it is CSV, pass option `delimiter`"),
        )),
        None => Ok(()),
    }
}
