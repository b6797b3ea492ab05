//! Times that nearly fit a type, headers that nearly look like data, and quotes that nearly look stray.

use super::{Files, detect, read};
use crate::reading::assert_refused;

#[test]
fn unusual_spellings_of_times_keep_their_type() {
    let cases = [
        ("2023-05-06 07:08:09", "2023-12-31 24:00:00", "datetime", "2024-01-01 00:00:00"),
        ("2023-05-06 07:08:09", "28.02.2024 24:00", "datetime", "2024-02-29 00:00:00"),
        ("2023-05-06 07:08:09Z", "2023-05-06T24:00:00+02:00", "timestamp", "2023-05-06 22:00:00"),
        ("2023-05-06 07:08:09Z", "2023-01-06 10:00:00 +0100 CET", "timestamp", "2023-01-06 09:00:00"),
        ("2023-05-06 07:08:09Z", "1890-01-06 10:00:00+00:53:28", "datetime", "1890-01-06 09:06:32"),
        ("07:08:09", "-00:30:00", "time", "-00:30:00"),
        ("07:08:09", "-100:00:01", "time", "-100:00:01"),
    ];
    for (usual, odd, sql_type, value) in cases {
        let found = read(format!("n,at\n1,{usual}\n2,{odd}\n"));
        assert_eq!(found.columns[1], format!("at {sql_type}"), "{odd}");
        assert_eq!(found.rows[1], format!("2|{value}"));
    }
}

#[test]
fn what_only_resembles_a_time_stays_text() {
    for odd in
        ["-05:00", "-1:00:00 PM", "2023-05-06 24:00:01", "2023-05-06 10:00:00+01:00:", "9999-12-31 24:00"]
    {
        assert_eq!(read(format!("n,at\n1,{odd}\n")).columns[1], "at longtext", "{odd}");
    }
}

#[test]
fn short_numbered_headers_are_names() {
    let tables = [
        "0,1\n1,ash\n2,elm\n3,oak\n",
        "0,1\n1,0.5\n2,2.25\n3,1.5\n",
        "0,1\n12,40\n31,8\n25,77\n",
        "port,2001,2002,2003\nHull,1950,1400,2040\nLeith,900,2600,1999\n",
    ];
    for text in tables {
        let found = read(text);
        assert_eq!(found.rows.len(), text.lines().count() - 1, "{text}");
        assert!(found.notes.contains("took the first row as the header"), "{text}: {}", found.notes);
    }
}

#[test]
fn data_that_starts_with_zero_and_one_is_kept() {
    for text in ["0,1\n0,2\n1,2\n2,3\n", "0,1\n1,0\n1,1\n0,0\n", "0,1\n1,4\n2,9\n3,16\n"] {
        assert_eq!(read(text).rows.len(), 4, "{text}");
    }
}

#[test]
fn an_unclosed_quote_does_not_split_the_sound_rows_above_it() {
    for plain_rows in [2, 20_000] {
        let (plain, addresses) = ("1,York\n".repeat(plain_rows), "2,\"4 Elm St\nLeeds, UK\"\n".repeat(3));
        let files = Files::one(format!("n,place\n{plain}{addresses}3,\"Hull\n"));
        assert_refused(files.open(&detect()), &[&format!("line {}", plain_rows + 8), "never closed"]);
    }
}
