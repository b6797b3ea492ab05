//! A [`HistogramRecord`]. It is an attachment, and so has a format version of its own.

use stats_builder::{ColumnHistogram, HistogramChoice};

use super::item::{read_histogram, write_histogram};
use super::primitives::{Put, Reader};
use super::{Damage, Decoded};
use crate::HistogramRecord;

const VERSION: u64 = 1;

pub(crate) fn encode(record: &HistogramRecord) -> Vec<u8> {
    let (mut out, histogram) = (Vec::new(), &record.histogram);
    out.number(VERSION);
    out.bytes(histogram.kind.name().as_bytes());
    out.bytes(record.choice.name().as_bytes());
    out.size(histogram.bucket_limit);
    for number in [histogram.rows, histogram.nulls, histogram.ndv, histogram.total_size, record.updated_at] {
        out.number(number);
    }
    out.float(histogram.sampling_rate);
    out.extremes(&histogram.extremes);
    write_histogram(&histogram.buckets, &mut out);
    out.bytes(record.reason.as_deref().unwrap_or_default().as_bytes());
    histogram.spellings.iter().for_each(|text| out.bytes(text));
    out
}

pub(crate) fn decode(bytes: &[u8]) -> Decoded<HistogramRecord> {
    Reader::whole(bytes, |reader| {
        if reader.number()? != VERSION {
            return Err(Damage("it was written by a newer release"));
        }
        let HistogramChoice::Exactly(kind) = choice(reader)? else { return Err(Damage::RANGE) };
        let choice = choice(reader)?;
        let mut histogram = ColumnHistogram::new(kind, reader.size()?);
        (histogram.rows, histogram.nulls) = (reader.number()?, reader.number()?);
        (histogram.ndv, histogram.total_size) = (reader.number()?, reader.number()?);
        let updated_at = reader.number()?;
        histogram.sampling_rate = reader.float()?;
        histogram.extremes = reader.extremes()?;
        histogram.buckets = read_histogram(reader)?;
        if !histogram.is_consistent() {
            return Err(Damage("its buckets contradict each other"));
        }
        let reason = Some(String::from_utf8_lossy(reader.bytes()?).into_owned()).filter(|it| !it.is_empty());
        // The first release wrote no spellings.
        while reader.remaining() > 0 {
            histogram.spellings.push(reader.bytes()?.to_vec());
        }
        Ok(HistogramRecord { histogram, choice, updated_at, reason })
    })
}

fn choice(reader: &mut Reader<'_>) -> Decoded<HistogramChoice> {
    let name = str::from_utf8(reader.bytes()?).ok();
    name.and_then(HistogramChoice::from_name).ok_or(Damage("its kind is unknown"))
}
