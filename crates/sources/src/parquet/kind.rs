//! What a Parquet column's annotations say that its values mean.

use datum::IntWidth;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor};

use crate::columnar::{Field, Kind, Unit};

/// The top-level columns, each with the index of its first leaf.
pub(super) fn fields(schema: &SchemaDescriptor) -> Vec<Field> {
    let mut fields = Vec::new();
    for (leaf, column) in schema.columns().iter().enumerate() {
        if leaf > 0 && schema.get_column_root_idx(leaf) == schema.get_column_root_idx(leaf - 1) {
            continue;
        }
        let root = schema.get_column_root(leaf);
        let kind = if root.is_group() || column.max_rep_level() > 0 {
            Err("nested".to_owned())
        } else {
            kind(column)
        };
        fields.push(Field { name: root.name().to_owned(), kind, index: leaf });
    }
    fields
}

/// The kind of a column's values. The `parquet` crate has already checked that annotations fit their physical
/// types, and has filled in the legacy converted type wherever the logical type has one.
fn kind(column: &ColumnDescriptor) -> Result<Kind, String> {
    let unit = |unit: &TimeUnit| match unit {
        TimeUnit::MILLIS => Unit::Milli,
        TimeUnit::MICROS => Unit::Micro,
        TimeUnit::NANOS => Unit::Nano,
    };
    let int = |width, unsigned| Kind::Int { width, unsigned };
    let instant = |unit| Kind::Timestamp { unit, is_instant: true };
    Ok(match (column.logical_type_ref(), column.converted_type()) {
        (Some(LogicalType::Timestamp(stamp)), _) => {
            Kind::Timestamp { unit: unit(&stamp.unit), is_instant: stamp.is_adjusted_to_u_t_c }
        }
        (Some(LogicalType::Time(time)), _) => Kind::Time(unit(&time.unit)),
        (Some(LogicalType::Uuid), _) => Kind::Uuid,
        (Some(LogicalType::Float16), _) => Kind::Float,
        (Some(LogicalType::Unknown), _) => Kind::Null,
        (_, ConvertedType::UTF8 | ConvertedType::ENUM) => Kind::Text,
        (_, ConvertedType::JSON) => Kind::Json,
        (_, ConvertedType::DECIMAL) => Kind::decimal(column.type_precision(), column.type_scale())?,
        (_, ConvertedType::DATE) => Kind::Date,
        (_, ConvertedType::TIME_MILLIS) => Kind::Time(Unit::Milli),
        (_, ConvertedType::TIME_MICROS) => Kind::Time(Unit::Micro),
        (_, ConvertedType::TIMESTAMP_MILLIS) => instant(Unit::Milli),
        (_, ConvertedType::TIMESTAMP_MICROS) => instant(Unit::Micro),
        (_, ConvertedType::INT_8) => int(IntWidth::Tiny, false),
        (_, ConvertedType::INT_16) => int(IntWidth::Small, false),
        (_, ConvertedType::UINT_8) => int(IntWidth::Tiny, true),
        (_, ConvertedType::UINT_16) => int(IntWidth::Small, true),
        (_, ConvertedType::UINT_32) => int(IntWidth::Int, true),
        (_, ConvertedType::UINT_64) => int(IntWidth::Big, true),
        (_, ConvertedType::INTERVAL) => return Err("an interval".to_owned()),
        _ => match column.physical_type() {
            Type::BOOLEAN => int(IntWidth::Tiny, false),
            Type::INT32 => int(IntWidth::Int, false),
            Type::INT64 => int(IntWidth::Big, false),
            Type::INT96 => instant(Unit::Micro),
            Type::FLOAT => Kind::Float,
            Type::DOUBLE => Kind::Double,
            Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY => Kind::Binary,
        },
    })
}
