//! The functions that expressions can call, with their names and numbers of arguments.

use std::ops::RangeInclusive;

use crate::{DatumError, Result};

const ANY: usize = usize::MAX;

/// Functions whose value is not decided by the row, so that statistics on them would mean nothing.
const NONDETERMINISTIC: &str = "NOW SYSDATE CURDATE CURTIME CURRENT_DATE CURRENT_TIME CURRENT_TIMESTAMP \
    LOCALTIME LOCALTIMESTAMP UTC_DATE UTC_TIME UTC_TIMESTAMP RAND RANDOM_BYTES UUID UUID_SHORT SLEEP USER \
    CURRENT_USER DATABASE VERSION CONNECTION_ID LAST_INSERT_ID NEXTVAL";

macro_rules! functions {
    ($($variant:ident $name:literal $(| $alias:literal)* takes $arity:expr,)*) => {
        /// A deterministic built-in function, with the meaning that it has in MySQL.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Function {
            $(#[doc = concat!("`", $name, "`", $(", `", $alias, "`",)* ".")] $variant,)*
        }

        impl Function {
            /// Every function.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in SQL.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// How many arguments it takes.
            pub fn arity(self) -> RangeInclusive<usize> {
                match self {
                    $(Self::$variant => $arity,)*
                }
            }

            fn from_uppercase(name: &str) -> Option<Self> {
                match name {
                    $($name $(| $alias)* => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }
    };
}

functions! {
    If "IF" takes 3..=3,
    IfNull "IFNULL" takes 2..=2,
    NullIf "NULLIF" takes 2..=2,
    Coalesce "COALESCE" takes 1..=ANY,
    Greatest "GREATEST" takes 2..=ANY,
    Least "LEAST" takes 2..=ANY,

    Abs "ABS" takes 1..=1,
    Sign "SIGN" takes 1..=1,
    Ceil "CEIL" | "CEILING" takes 1..=1,
    Floor "FLOOR" takes 1..=1,
    Round "ROUND" takes 1..=2,
    Truncate "TRUNCATE" takes 2..=2,
    Pow "POW" | "POWER" takes 2..=2,
    Sqrt "SQRT" takes 1..=1,
    Exp "EXP" takes 1..=1,
    Ln "LN" takes 1..=1,
    Log "LOG" takes 1..=2,
    Log2 "LOG2" takes 1..=1,
    Log10 "LOG10" takes 1..=1,

    Length "LENGTH" | "OCTET_LENGTH" takes 1..=1,
    CharLength "CHAR_LENGTH" | "CHARACTER_LENGTH" takes 1..=1,
    Lower "LOWER" | "LCASE" takes 1..=1,
    Upper "UPPER" | "UCASE" takes 1..=1,
    Concat "CONCAT" takes 1..=ANY,
    ConcatWs "CONCAT_WS" takes 2..=ANY,
    Substring "SUBSTRING" | "SUBSTR" | "MID" takes 2..=3,
    SubstringIndex "SUBSTRING_INDEX" takes 3..=3,
    Left "LEFT" takes 2..=2,
    Right "RIGHT" takes 2..=2,
    Trim "TRIM" takes 1..=2,
    LTrim "LTRIM" takes 1..=2,
    RTrim "RTRIM" takes 1..=2,
    LPad "LPAD" takes 3..=3,
    RPad "RPAD" takes 3..=3,
    Replace "REPLACE" takes 3..=3,
    Reverse "REVERSE" takes 1..=1,
    Locate "LOCATE" takes 2..=3,
    Instr "INSTR" takes 2..=2,
    FindInSet "FIND_IN_SET" takes 2..=2,
    Strcmp "STRCMP" takes 2..=2,
    Ascii "ASCII" takes 1..=1,
    Hex "HEX" takes 1..=1,

    Date "DATE" takes 1..=1,
    Year "YEAR" takes 1..=1,
    Quarter "QUARTER" takes 1..=1,
    Month "MONTH" takes 1..=1,
    Day "DAY" | "DAYOFMONTH" takes 1..=1,
    DayOfWeek "DAYOFWEEK" takes 1..=1,
    Weekday "WEEKDAY" takes 1..=1,
    DayOfYear "DAYOFYEAR" takes 1..=1,
    Hour "HOUR" takes 1..=1,
    Minute "MINUTE" takes 1..=1,
    Second "SECOND" takes 1..=1,
    Microsecond "MICROSECOND" takes 1..=1,
    ToDays "TO_DAYS" takes 1..=1,
    ToSeconds "TO_SECONDS" takes 1..=1,
    TimeToSec "TIME_TO_SEC" takes 1..=1,
    Week "WEEK" takes 1..=2,
    YearWeek "YEARWEEK" takes 1..=2,
    LastDay "LAST_DAY" takes 1..=1,
    DateDiff "DATEDIFF" takes 2..=2,
    UnixTimestamp "UNIX_TIMESTAMP" takes 1..=1,
    FromUnixTime "FROM_UNIXTIME" takes 1..=1,
    DateFormat "DATE_FORMAT" takes 2..=2,

    // These are the units of EXTRACT that have no function of their own in MySQL.
    YearMonth "YEAR_MONTH" takes 1..=1,
    DayHour "DAY_HOUR" takes 1..=1,
    DayMinute "DAY_MINUTE" takes 1..=1,
    DaySecond "DAY_SECOND" takes 1..=1,
    DayMicrosecond "DAY_MICROSECOND" takes 1..=1,
    HourMinute "HOUR_MINUTE" takes 1..=1,
    HourSecond "HOUR_SECOND" takes 1..=1,
    HourMicrosecond "HOUR_MICROSECOND" takes 1..=1,
    MinuteSecond "MINUTE_SECOND" takes 1..=1,
    MinuteMicrosecond "MINUTE_MICROSECOND" takes 1..=1,
    SecondMicrosecond "SECOND_MICROSECOND" takes 1..=1,

    JsonExtract "JSON_EXTRACT" takes 2..=ANY,
    JsonUnquote "JSON_UNQUOTE" takes 1..=1,
    JsonValue "JSON_VALUE" takes 2..=2,
    JsonLength "JSON_LENGTH" takes 1..=2,
    JsonContains "JSON_CONTAINS" takes 2..=3,
    JsonOverlaps "JSON_OVERLAPS" takes 2..=2,
    MemberOf "JSON_MEMBEROF" takes 2..=2,
}

impl Function {
    /// The function called `name`, in any case. Nondeterministic and unknown ones are refused by name.
    pub fn from_name(name: &str) -> Result<Self> {
        let name = name.to_ascii_uppercase();
        Self::from_uppercase(&name).ok_or_else(|| {
            DatumError::Expression(if NONDETERMINISTIC.split(' ').any(|known| known == name) {
                format!("{name}() is nondeterministic; write its value as a constant")
            } else {
                format!("the function {}() is not supported", name.escape_debug())
            })
        })
    }

    /// Fails unless the function takes `count` arguments.
    pub fn check_arity(self, count: usize) -> Result<()> {
        let expected = match self.arity().into_inner() {
            (min, max) if (min..=max).contains(&count) => return Ok(()),
            (1, 1) => "1 argument".to_owned(),
            (min, ANY) => format!("{min} or more arguments"),
            (min, max) if min == max => format!("{min} arguments"),
            (min, max) => format!("{min} or {max} arguments"),
        };
        Err(DatumError::Expression(format!("{}() takes {expected}, not {count}", self.name())))
    }
}

/// The unit of an `INTERVAL`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IntervalUnit {
    /// `MICROSECOND`.
    Microsecond,
    /// `SECOND`.
    Second,
    /// `MINUTE`.
    Minute,
    /// `HOUR`.
    Hour,
    /// `DAY`.
    Day,
    /// `WEEK`.
    Week,
    /// `MONTH`. A day that the resulting month lacks becomes its last day.
    Month,
    /// `QUARTER`.
    Quarter,
    /// `YEAR`.
    Year,
}

impl IntervalUnit {
    /// Every unit, shortest first.
    pub const ALL: &[Self] = &[
        Self::Microsecond,
        Self::Second,
        Self::Minute,
        Self::Hour,
        Self::Day,
        Self::Week,
        Self::Month,
        Self::Quarter,
        Self::Year,
    ];

    /// Its name in SQL.
    pub fn name(self) -> &'static str {
        match self {
            Self::Microsecond => "MICROSECOND",
            Self::Second => "SECOND",
            Self::Minute => "MINUTE",
            Self::Hour => "HOUR",
            Self::Day => "DAY",
            Self::Week => "WEEK",
            Self::Month => "MONTH",
            Self::Quarter => "QUARTER",
            Self::Year => "YEAR",
        }
    }
}
