//! Where each requested cell of a batch lies, found with one look at each row.
//!
//! Each requested column has a *slot*. A *layout* gives, for each slot, the position of its cell in a
//! row of format 2. Neighbouring rows mostly list the same columns, and then they share one.

use datum::row::{self, RowV2};

use super::Pair;
use super::format1;
use crate::ColumnSpec;

/// The slot of the columns that nobody asked for. Each other slot is a column's offset plus 1.
const UNWANTED: u32 = 0;

// The markers that a layout can hold instead of a position.
const MISSING: u8 = 255;
const NULL: u8 = 254;
const SEARCH: u8 = 253;
const FORMAT1: u8 = 252;

/// What a row holds for a column.
pub(super) enum Cell<'a> {
    Missing,
    Null,
    /// A value of format 2.
    Stored(&'a [u8]),
    /// A flagged datum of format 1.
    Datum(&'a [u8]),
    /// The row is large, malformed or out of order, and must be searched.
    Unknown,
}

/// How to find the cells of a row.
#[derive(Clone, Copy, Default, PartialEq)]
struct Shape {
    /// Where its layout starts.
    layout: usize,
    /// Where in the row the list of offsets and the values start.
    offsets: u32,
    values: u32,
}

pub(super) struct CellTable<'a, 'b> {
    rows: &'b [Pair<'a>],
    shapes: Vec<Shape>,
    /// Whether all rows have one shape.
    is_uniform: bool,
    /// The slot of each requested column. A column that is listed twice uses the slot of its last mention.
    slots: Vec<usize>,
    /// The layouts, end to end. The first is all [`SEARCH`], and the second all [`FORMAT1`].
    layouts: Vec<u8>,
    /// For each slot, the datum of each row of format 1, or an empty slice if the row has none. The
    /// list is empty if there are no such rows.
    datums: Vec<Vec<&'a [u8]>>,
}

impl<'a, 'b> CellTable<'a, 'b> {
    #[inline(never)]
    pub(super) fn of(rows: &'b [Pair<'a>], columns: &[ColumnSpec]) -> Self {
        let by_id = SlotsById::of(columns);
        let width = columns.len() + 1;
        let mut table = Self {
            rows,
            shapes: vec![Shape::default(); rows.len()],
            is_uniform: false,
            slots: columns.iter().map(|column| by_id.get(column.id) as usize).collect(),
            layouts: [vec![SEARCH; width], vec![FORMAT1; width]].concat(),
            datums: Vec::new(),
        };
        let format2_rows = count_format2(rows);
        if format2_rows > 0 {
            table.index_format2(&by_id.small);
        }
        if format2_rows < rows.len() {
            table.index_format1(columns, &by_id);
        }
        table.is_uniform = table.shapes.windows(2).all(|pair| pair[0].layout == pair[1].layout);
        table
    }

    #[inline(never)]
    fn index_format2(&mut self, slots: &[u32; 256]) {
        let mut previous: Option<(&[u8], Shape)> = None;
        for (shape, (_, row)) in self.shapes.iter_mut().zip(self.rows) {
            if let Some((header, like)) = previous
                && row.starts_with(header)
            {
                *shape = like;
                continue;
            }
            let Ok(parsed) = RowV2::parse(row) else { continue };
            let Some((ids, null_ids)) = parsed.small_ids().filter(|(ids, _)| ids.len() <= FORMAT1.into())
            else {
                continue;
            };
            shape.layout = self.layouts.len();
            self.layouts.resize(shape.layout + self.slots.len() + 1, MISSING);
            let layout = &mut self.layouts[shape.layout..];
            (0..).zip(ids).for_each(|(position, &id)| layout[slots[usize::from(id)] as usize] = position);
            null_ids.iter().for_each(|&id| layout[slots[usize::from(id)] as usize] = NULL);
            let header = &row[..1 + parsed.id_bytes().len()];
            (shape.offsets, shape.values) =
                (header.len() as u32, (header.len() + parsed.offset_bytes().len()) as u32);
            previous = Some((header, *shape));
        }
    }

    #[inline(never)]
    fn index_format1(&mut self, columns: &[ColumnSpec], by_id: &SlotsById) {
        let is_wanted = |id| by_id.get(id) != UNWANTED;
        let mut rests: Vec<&[u8]> =
            self.rows.iter().map(|&(_, row)| if row::is_v2(row) { &[] } else { row }).collect();
        self.datums = vec![Vec::new(); columns.len() + 1];
        for (slot, column) in (1..).zip(columns).filter(|(slot, _)| self.slots[slot - 1] == *slot) {
            self.datums[slot] = format1::take_column(&mut rests, column.id, is_wanted);
        }
        for ((shape, (_, row)), mut rest) in self.shapes.iter_mut().zip(self.rows).zip(rests) {
            if !rest.is_empty() {
                format1::skip_unwanted(&mut rest, is_wanted);
            }
            // A row that has bytes left was not read through, so it keeps the layout that says to search it.
            if rest.is_empty() && !row::is_v2(row) {
                shape.layout = columns.len() + 1;
            }
        }
    }

    /// The cells of the requested column at `offset`.
    pub(super) fn column(&self, offset: usize) -> ColumnCells<'a, '_> {
        let slot = self.slots[offset];
        ColumnCells {
            rows: self.rows,
            shapes: &self.shapes,
            is_uniform: self.is_uniform,
            positions: &self.layouts[slot..],
            datums: self.datums.get(slot).map_or(&[], Vec::as_slice),
        }
    }
}

/// Counts the rows of format 2, and prefetches all rows. It loads up to three cache lines of each
/// without branching on their contents, so that the cache misses overlap.
fn count_format2(rows: &[Pair<'_>]) -> usize {
    let (mut count, mut touched) = (0, 0);
    for (_, row) in rows.iter().filter(|(_, row)| !row.is_empty()) {
        count += usize::from(row::is_v2(row));
        touched ^= row[row.len() / 2] ^ row[row.len() - 1];
    }
    std::hint::black_box(touched);
    count
}

struct SlotsById {
    small: [u32; 256],
    /// The other ids with their slots, ascending.
    large: Vec<(i64, u32)>,
}

impl SlotsById {
    fn of(columns: &[ColumnSpec]) -> Self {
        let (mut small, mut large) = ([UNWANTED; 256], Vec::new());
        for (slot, column) in (1..).zip(columns) {
            match u8::try_from(column.id) {
                Ok(id) => small[usize::from(id)] = slot,
                Err(_) => large.push((column.id, slot)),
            }
        }
        large.sort_unstable();
        Self { small, large }
    }

    #[inline]
    fn get(&self, id: i64) -> u32 {
        match u8::try_from(id) {
            Ok(id) => self.small[usize::from(id)],
            Err(_) => match self.large[..self.large.partition_point(|entry| entry.0 <= id)].last() {
                Some(&(found, slot)) if found == id => slot,
                _ => UNWANTED,
            },
        }
    }
}

/// One column of a [`CellTable`].
#[derive(Clone, Copy)]
pub(super) struct ColumnCells<'a, 'b> {
    pub(super) rows: &'b [Pair<'a>],
    shapes: &'b [Shape],
    is_uniform: bool,
    /// The layouts, from this column's slot on.
    positions: &'b [u8],
    datums: &'b [&'a [u8]],
}

impl<'a, 'b> ColumnCells<'a, 'b> {
    #[inline]
    pub(super) fn get(&self, index: usize) -> Cell<'a> {
        let shape = self.shapes[index];
        match self.positions[shape.layout] {
            MISSING => Cell::Missing,
            NULL => Cell::Null,
            SEARCH => Cell::Unknown,
            FORMAT1 if self.datums[index].is_empty() => Cell::Missing,
            FORMAT1 => Cell::Datum(self.datums[index]),
            position => match stored_at(self.rows[index].1, shape, position) {
                Some((row, start)) => Cell::Stored(&row[start..]),
                None => Cell::Unknown,
            },
        }
    }

    pub(super) fn has_format1(&self) -> bool {
        !self.datums.is_empty()
    }

    /// The position that all rows give this column, if they agree.
    fn common_position(&self) -> Option<u8> {
        self.shapes.first().filter(|_| self.is_uniform).map(|shape| self.positions[shape.layout])
    }

    /// Whether no row lists the column.
    pub(super) fn is_missing(&self) -> bool {
        match self.common_position() {
            Some(FORMAT1) => self.datums.iter().fold(0, |bits, datum| bits | datum.len()) == 0,
            Some(position) => position == MISSING,
            None => (0..self.rows.len()).all(|index| matches!(self.get(index), Cell::Missing)),
        }
    }

    /// The datums, if all rows are of format 1 and have one.
    pub(super) fn all_datums(&self) -> Option<&'b [&'a [u8]]> {
        let are_present = || self.datums.iter().fold(true, |all, datum| all & !datum.is_empty());
        (self.common_position() == Some(FORMAT1) && are_present()).then_some(self.datums)
    }

    /// Applies `read` to each value in format 2. Returns the results and the indexes of the rows
    /// without such a value, or `None` if `read` refuses one.
    ///
    /// `read` gets the row up to the value's end, and the value's start. The bytes before the value let
    /// a number be loaded as one word, without a branch on its length.
    #[inline(never)]
    pub(super) fn read_stored<T: Copy + Default>(
        &self,
        read: impl Fn(&'a [u8], usize) -> Option<T>,
    ) -> Option<(Vec<T>, Vec<usize>)> {
        let (mut values, mut others) = (vec![T::default(); self.rows.len()], Vec::new());
        if let Some(position @ ..FORMAT1) = self.common_position() {
            let shape = self.shapes[0];
            for (value, (_, row)) in values.iter_mut().zip(self.rows) {
                let (row, start) = stored_at(row, shape, position)?;
                *value = read(row, start)?;
            }
            return Some((values, others));
        }
        for (index, ((value, (_, row)), &shape)) in
            values.iter_mut().zip(self.rows).zip(self.shapes).enumerate()
        {
            match self.positions[shape.layout] {
                position @ ..FORMAT1 => {
                    let (row, start) = stored_at(row, shape, position)?;
                    *value = read(row, start)?;
                }
                _ => others.push(index),
            }
        }
        Some((values, others))
    }
}

/// `row` up to the end of its value at `position`, and where that starts.
#[inline(always)]
fn stored_at(row: &[u8], shape: Shape, position: u8) -> Option<(&[u8], usize)> {
    // A value starts where the one before it ends.
    let ends = row.get(..shape.offsets as usize + 2 * usize::from(position) + 2)?.last_chunk()?;
    let ends = u32::from_le_bytes(*ends) as usize;
    let start = shape.values as usize + (ends & if position == 0 { 0 } else { 0xffff });
    row.get(..shape.values as usize + (ends >> 16)).filter(|row| start <= row.len()).map(|row| (row, start))
}
