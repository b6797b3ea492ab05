//! A [`Table`] over the files of any format.

use std::collections::HashMap;
use std::sync::Arc;

use datum::{TableSchema, Value, key};
use region_worker::{Batch, BatchSink, Column, ColumnBuffer, RegionSource, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;

use super::layout::ListedFile;
use super::{DataFile, Extent, FileInfo, FileReader, Layout, info};
use crate::{Partition, SourceError, SourceOptions, Table};

pub(super) struct FileTable {
    schema: TableSchema,
    options: SourceOptions,
    /// Where the values of each of the schema's columns come from.
    origins: Vec<Origin>,
    partitions: Vec<Partition>,
    /// The files of each partition, by its id.
    segments: HashMap<i64, Vec<Segment>>,
    layout: Arc<Layout>,
    /// The reader's number for each of the layout's files, or `None` for an empty file.
    numbers: Vec<Option<usize>>,
    files: Arc<[DataFile]>,
    reader: Option<Box<dyn FileReader>>,
}

#[derive(Clone, Copy)]
enum Origin {
    /// The reader's column at this offset.
    File(usize),
    /// The directory key at this level.
    Key(usize),
    /// A generated column that the files lack.
    Nowhere,
}

/// The handles that one file takes up in its partition.
struct Segment {
    listed: usize,
    file: usize,
    first_handle: i64,
    /// The expected rows of the partition's earlier files.
    rows_before: u64,
    extent: Extent,
}

impl Segment {
    fn end_handle(&self) -> i64 {
        self.first_handle + self.extent.positions as i64
    }

    fn end_row(&self) -> u64 {
        self.rows_before.saturating_add(self.extent.rows)
    }
}

impl FileTable {
    pub(super) fn new(
        name: &str,
        options: &SourceOptions,
        layout: Arc<Layout>,
        numbers: Vec<Option<usize>>,
        files: Arc<[DataFile]>,
        reader: Option<Box<dyn FileReader>>,
    ) -> Result<Self, SourceError> {
        let held = reader.as_ref().map_or(&[][..], |reader| reader.columns());
        let mut origins: HashMap<String, Origin> = HashMap::new();
        let mut columns = Vec::new();
        let in_files = held.iter().zip((0..).map(Origin::File));
        for (column, origin) in in_files.chain(layout.keys.columns.iter().zip((0..).map(Origin::Key))) {
            origins.entry(column.name().to_lowercase()).or_insert_with(|| {
                columns.push(column.clone());
                origin
            });
        }
        let schema = options.schema().cloned().map_or_else(|| TableSchema::new(name, columns), Ok)?;
        let origin = |column: &datum::Column| match origins.get(&column.name().to_lowercase()) {
            Some(origin) => Ok(*origin),
            None if column.expression().is_some() || reader.is_none() => Ok(Origin::Nowhere),
            None => Err(missing(&layout, column)),
        };
        let origins = schema.columns().iter().map(origin).collect::<Result<_, _>>()?;

        let mut segments: HashMap<i64, Vec<Segment>> =
            layout.partitions.iter().map(|each| (each.id(), Vec::new())).collect();
        for (listed, number) in numbers.iter().enumerate() {
            let (Some(file), Some(reader)) = (*number, &reader) else { continue };
            let segments =
                segments.entry(layout.partitions[layout.files[listed].partition].id()).or_default();
            let (first_handle, rows_before) =
                segments.last().map_or((1, 0), |last| (last.end_handle(), last.end_row()));
            let extent = reader.extent(file);
            if first_handle.checked_add_unsigned(extent.positions).is_none() {
                return Err(error_in(
                    &layout.files[listed],
                    "its partition has more rows than can be numbered".to_owned(),
                ));
            }
            segments.push(Segment { listed, file, first_handle, rows_before, extent });
        }
        let with_rows = |each: &Partition| {
            each.clone().with_rows(segments[&each.id()].last().map_or(0, Segment::end_row))
        };
        let partitions = layout.partitions.iter().map(with_rows).collect();
        Ok(Self {
            schema,
            options: options.clone(),
            origins,
            partitions,
            segments,
            layout,
            numbers,
            files,
            reader,
        })
    }

    fn segments(&self, id: i64) -> Result<&[Segment], WorkerError> {
        let unknown = || WorkerError::Request(format!("the table has no partition with id {id}"));
        self.segments.get(&id).map(Vec::as_slice).ok_or_else(unknown)
    }

    /// The value that a directory's name gives to the schema's column at `offset`, as a dictionary that is
    /// empty for NULL.
    fn constant(
        &self,
        file: &ListedFile,
        level: usize,
        offset: usize,
    ) -> Result<Arc<ColumnBuffer>, WorkerError> {
        let column = &self.schema.columns()[offset];
        let misfit = |cause: String| {
            error_in(file, format!("its directory does not fit column {:?}: {cause}", column.name()))
        };
        let mut entries = ColumnBuffer::new(column.sql_type().clone());
        let (spellings, text) = (&self.layout.keys.spellings[level], file.values[level].as_deref());
        match spellings.value(text, column, &self.options.time_zone()).map_err(misfit)? {
            Value::Null => {}
            value => entries.push(&value)?,
        }
        Ok(Arc::new(entries))
    }
}

impl RegionSource for FileTable {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        let segments = self.segments(key::table_id(&range.start)?)?;
        let (first, last) = key::handle_range(&range.start, &range.end)?.into_inner();
        let Some(reader) = self.reader.as_ref().filter(|_| first <= last) else { return Ok(()) };

        let (mut in_files, mut in_keys) = (Vec::new(), Vec::new());
        for (place, column) in spec.columns().iter().enumerate() {
            let offset = crate::scan::known_offset(&self.schema, column)?;
            match self.origins[offset] {
                Origin::File(held) => {
                    let mut column = column.clone();
                    column.id = held as i64 + 1;
                    in_files.push(column);
                }
                Origin::Key(level) => in_keys.push((place, level, offset)),
                Origin::Nowhere => return Err(missing(&self.layout, &self.schema.columns()[offset]).into()),
            }
        }
        let file_spec = ScanSpec::new(in_files).with_filter(spec.filter());

        let segments = &segments[segments.partition_point(|segment| segment.end_handle() <= first)..];
        for segment in segments.iter().take_while(|segment| segment.first_handle <= last) {
            let position = |handle: i64| {
                (handle.clamp(segment.first_handle, segment.end_handle()) - segment.first_handle) as u64
            };
            let positions = position(first)..position(last.saturating_add(1));
            let file = &self.layout.files[segment.listed];
            let constants = in_keys
                .iter()
                .map(|&(place, level, offset)| Ok((place, self.constant(file, level, offset)?)));
            let constants = constants.collect::<Result<Vec<_>, WorkerError>>()?;
            let (mut keys, mut nulls) = (Vec::new(), Vec::new());
            reader.scan(segment.file, positions, segment.first_handle, &file_spec, &mut |batch| {
                if constants.is_empty() {
                    return sink(batch);
                }
                keys.resize(batch.handles().len(), 0);
                nulls.resize(batch.handles().len(), true);
                let mut columns = batch.columns().to_vec();
                for (place, entries) in &constants {
                    let column = Column::dictionary(&keys, entries);
                    columns
                        .insert(*place, if entries.is_empty() { column.with_nulls(&nulls) } else { column });
                }
                sink(&Batch::new(batch.handles(), &columns).with_skipped(batch.skipped()))
            })?;
        }
        Ok(())
    }
}

impl Table for FileTable {
    fn schema(&self) -> &TableSchema {
        &self.schema
    }

    fn partitions(&self) -> &[Partition] {
        &self.partitions
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        let segments = self.segments(partition.id())?;
        let (Some(reader), Some(last)) = (&self.reader, segments.last()) else { return Ok(Vec::new()) };
        let (rows, regions) = (last.end_row(), regions.min(last.end_row()));
        let mut handles = Vec::new();
        for region in 1..regions {
            let row = (u128::from(rows) * u128::from(region) / u128::from(regions)) as u64;
            let segment = &segments[segments.partition_point(|segment| segment.end_row() <= row)];
            let position = reader.cut(segment.file, row - segment.rows_before, rows.div_ceil(regions))?;
            let handle = segment.first_handle + position.min(segment.extent.positions) as i64;
            if handle > handles.last().copied().unwrap_or(1) && handle < last.end_handle() {
                handles.push(handle);
            }
        }
        Ok(handles.into_iter().map(|handle| key::record_key(partition.id(), handle).to_vec()).collect())
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = self.layout.notes.clone();
        for (column, origin) in self.schema.columns().iter().zip(&self.origins) {
            if let Origin::Key(level) = *origin {
                notes
                    .extend(self.layout.keys.spellings[level].notes(column, self.options.schema().is_none()));
            }
        }
        notes.extend(self.reader.iter().flat_map(|reader| reader.notes()));
        notes
    }

    fn conventions(&self) -> String {
        self.reader.iter().map(|reader| reader.conventions()).collect()
    }

    fn warnings(&self) -> Vec<String> {
        let of_reader = self.reader.iter().flat_map(|reader| reader.warnings());
        self.schema
            .warnings()
            .into_iter()
            .chain(self.layout.warnings.iter().cloned())
            .chain(of_reader)
            .collect()
    }

    fn files(&self) -> Result<Option<Vec<FileInfo>>, SourceError> {
        let Some(reader) = &self.reader else { return Ok(Some(Vec::new())) };
        let mut segments: Vec<&Segment> = self.segments.values().flatten().collect();
        segments.sort_unstable_by_key(|segment| segment.listed);
        let describe = |segment: &Segment| {
            let listed = &self.layout.files[segment.listed];
            Ok(FileInfo {
                path: listed.path.clone(),
                partition_id: self.partitions[listed.partition].id(),
                rows_before: segment.rows_before,
                rows: segment.extent.rows,
                row_groups: reader.row_groups(segment.file),
                digest: info::digest(&self.files[segment.file])?,
                memory: reader.file_memory(segment.file),
            })
        };
        segments.into_iter().map(describe).collect::<Result<_, _>>().map(Some)
    }

    fn column_memory(&self, offset: usize) -> u64 {
        match (self.origins.get(offset), &self.reader) {
            (Some(&Origin::File(held)), Some(reader)) => reader.column_memory(held),
            _ => 0,
        }
    }

    fn widened(&self) -> Result<Option<Arc<dyn Table>>, SourceError> {
        let Some(reader) = self.reader.as_ref().filter(|_| self.options.schema().is_none()) else {
            return Ok(None);
        };
        let Some(wider) = reader.widened()? else { return Ok(None) };
        let table = Self::new(
            self.schema.name(),
            &self.options,
            Arc::clone(&self.layout),
            self.numbers.clone(),
            Arc::clone(&self.files),
            Some(wider),
        )?;
        Ok(Some(Arc::new(table)))
    }
}

fn error_in(file: &ListedFile, cause: String) -> SourceError {
    SourceError::Data { place: super::data_file::display_name(&file.path), cause }
}

fn missing(layout: &Layout, column: &datum::Column) -> SourceError {
    error_in(&layout.files[0], format!("there is no column {:?}, which the schema has", column.name()))
}
