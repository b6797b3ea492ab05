//! The rows of any table as key-value pairs, for a worker that expects a range scanner.

use datum::key;
use region_worker::WorkerError;
use sketches::ByteList;
use stats_proto::coprocessor::KeyRange;

use crate::Table;
use crate::kv::{KeyLayout, RowEncoder, RowFormat};
use crate::scan::{scan_spec, stored_columns};

/// Gives `sink` what TiKV's range scanner would yield for `range` of `table`, a batch at a time.
///
/// Rows are encoded as TiDB writes them, so they hold no virtual column. Index keys have empty values.
pub fn scan_pairs(
    table: &dyn Table,
    range: &KeyRange,
    mut sink: impl FnMut(&[(&[u8], &[u8])]) -> Result<(), WorkerError>,
) -> Result<(), WorkerError> {
    if key::index_id(&range.start).is_some() {
        return table
            .scan_keys(range, &mut |keys| sink(&keys.iter().map(|&key| (key, &[][..])).collect::<Vec<_>>()));
    }
    let (schema, layout, table_id) =
        (table.schema(), KeyLayout::of(table.schema()), key::table_id(&range.start)?);
    let mut encoder = RowEncoder::new(schema, &layout, RowFormat::V2);
    table.scan(range, &scan_spec(schema, &stored_columns(schema))?, &mut |batch| {
        let (mut keys, mut values) = (ByteList::new(), ByteList::new());
        for (row, &row_id) in batch.handles().iter().enumerate() {
            encoder.load_from(batch, row)?;
            encoder.keep_format();
            keys.push_with(|out| encoder.write_key(table_id, row_id, out))?;
            values.push_with(|out| encoder.write_value(out))?;
        }
        sink(&keys.iter().zip(values.iter()).collect::<Vec<_>>())
    })
}
