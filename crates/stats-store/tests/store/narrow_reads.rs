//! Reading only some columns of the statistics and of the kept sample.

use stats_builder::Item;
use stats_store::Store;

use crate::fixtures::{LARGE, commit, sample, stats};

#[test]
fn only_the_wanted_columns_are_read() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("store");
    commit(&Store::open(&path).unwrap(), 1, LARGE).unwrap();
    // The first column's statistics and its first sampled values are lost.
    let loss = "UPDATE blobs SET checksum = checksum + 1 WHERE kind IN (0, 5) AND position = 0";
    rusqlite::Connection::open(&path).unwrap().execute(loss, []).unwrap();
    let snapshot = Store::open(&path).unwrap().read().unwrap();
    assert!(snapshot.stats("orders", None).is_err() && snapshot.sample("orders").is_err());

    let mut expected = stats(1);
    expected.columns[0] = None;
    assert_eq!(snapshot.stats_of("orders", None, |item| item != Item::Column(0)).unwrap(), Some(expected));

    let (whole, notes) =
        (sample(1, LARGE), snapshot.sample_of("orders", |offset| offset > 0).unwrap().unwrap());
    assert_eq!((&notes.columns[..], &notes.cutoffs), (&[2][..], &whole.cutoffs));
    assert!(notes.rows.columns() == &whole.rows.columns()[1..]);
    assert!((notes.rows.weights(), notes.rows.origins()) == (whole.rows.weights(), whole.rows.origins()));
    assert!(snapshot.sample_of("orders", |offset| offset == 0).is_err());
}
