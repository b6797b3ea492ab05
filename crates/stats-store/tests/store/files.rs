//! Which files open as a store, what happens to the others, and damage within one.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::path::Path;

use rusqlite::Connection;
use rusqlite::config::DbConfig;
use stats_store::{Store, StoreError};

use crate::fixtures::{LARGE, commit, generation};

fn contents(directory: &Path) -> BTreeMap<OsString, Vec<u8>> {
    let entries = fs::read_dir(directory).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap())).collect()
}

/// Runs `sql`, and leaves any write-ahead log behind as a crash would.
fn run_and_abandon(path: &Path, sql: &str) {
    let connection = Connection::open(path).unwrap();
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).unwrap();
    connection.execute_batch(sql).unwrap();
}

#[test]
fn foreign_files_are_refused_untouched() {
    let directory = tempfile::tempdir().unwrap();
    let path = |name| directory.path().join(name);
    fs::write(path("one byte"), "x").unwrap();
    fs::write(path("text"), "id,name\n1,Ada\n".repeat(999)).unwrap();
    fs::write(path("zeros"), [0; 8192]).unwrap();
    run_and_abandon(&path("plain"), "CREATE TABLE t (x)");
    run_and_abandon(&path("other id"), "PRAGMA application_id = 7; PRAGMA user_version = 1");
    run_and_abandon(&path("logged"), "PRAGMA journal_mode = WAL; CREATE TABLE t (x)");
    let before = contents(directory.path());
    for name in ["one byte", "text", "zeros", "plain", "other id", "logged", ""] {
        assert!(matches!(Store::open(path(name)), Err(StoreError::Foreign(_))), "{name}");
    }
    assert!(contents(directory.path()) == before);
}

#[test]
fn newer_formats_are_refused_untouched() {
    for checkpoint in ["PRAGMA wal_checkpoint", ""] {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("store.db");
        commit(&Store::open(&path).unwrap(), 1, 5).unwrap();
        run_and_abandon(&path, &format!("PRAGMA user_version = 3; {checkpoint}"));
        let mut before = contents(directory.path());
        assert!(matches!(Store::open(&path), Err(StoreError::NewerFormat { found: 3, supported: 2, .. })));
        let mut after = contents(directory.path());
        // SQLite's index of the log holds no data, and any reader rebuilds it.
        for files in [&mut before, &mut after] {
            files.remove(&OsString::from("store.db-shm"));
        }
        assert!(after == before);
    }
}

#[test]
fn a_missing_store_is_created_only_on_request() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("file:odd ?mode=memory#%41.db");
    assert!(matches!(Store::open_existing(&path), Err(StoreError::NotFound(_))));
    assert!(matches!(Store::open(path.join("below")), Err(StoreError::Open { .. })));
    assert!(contents(directory.path()).is_empty());

    assert!(Store::open(&path).unwrap().read().unwrap().tables().unwrap().is_empty());
    commit(&Store::open(&path).unwrap(), 1, 5).unwrap();
    assert_eq!(contents(directory.path()).into_keys().collect::<Vec<_>>(), [path.file_name().unwrap()]);
}

#[cfg(unix)]
#[test]
fn only_the_owner_can_read_a_store_and_its_log() {
    use std::os::unix::fs::PermissionsExt;
    let directory = tempfile::tempdir().unwrap();
    let touched = directory.path().join("touched.db");
    fs::write(&touched, "").unwrap();
    fs::set_permissions(&touched, PermissionsExt::from_mode(0o644)).unwrap();
    let stores = [touched, directory.path().join("new.db")].map(|path| Store::open(path).unwrap());
    for store in stores.iter().chain(&stores) {
        commit(store, 1, 5).unwrap();
    }
    let entries = fs::read_dir(directory.path()).unwrap();
    let modes: Vec<u32> =
        entries.map(|entry| entry.unwrap().metadata().unwrap().permissions().mode() & 0o777).collect();
    assert_eq!(modes, [0o600; 6]);
}

#[test]
fn replaced_statistics_give_their_space_back() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("store.db");
    let size_after = |generation| {
        commit(&Store::open(&path).unwrap(), generation, LARGE).unwrap();
        contents(directory.path()).values().map(Vec::len).sum::<usize>()
    };
    let sizes = [1, 2, 3, 4].map(size_after);
    assert!(sizes[3] < sizes[0] + sizes[0] / 20, "{sizes:?}");
}

#[test]
fn damage_is_reported_with_its_place() {
    let cases = [
        (
            "UPDATE blobs SET data = zeroblob(length(data)) WHERE kind = 0 AND position = 1",
            r#""p0", column "amount": the checksum"#,
        ),
        ("UPDATE blobs SET position = 2 WHERE kind = 0 AND position = 1", r#"column "note": the checksum"#),
        ("UPDATE blobs SET checksum = 0 WHERE kind = 1", r#"index "by_amount": the checksum"#),
        ("DELETE FROM blobs WHERE kind = 3 AND position = 1", "sketches: a part is missing"),
        ("DELETE FROM blobs WHERE kind = 5 AND position = 1", "sample: a part is missing"),
        ("UPDATE tables SET definition = 'CREATE'", "definition: "),
    ];
    for (sql, expected) in cases {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("store.db");
        let store = Store::open(&path).unwrap();
        commit(&store, 1, 5).unwrap();
        run_and_abandon(&path, sql);
        let snapshot = store.read().unwrap();
        let error = (snapshot.table("orders").err())
            .or(snapshot.stats("orders", Some("p0")).err())
            .or(snapshot.summary("orders", Some("p0"), true).err())
            .or(snapshot.sample("orders").err());
        let message = error.expect(sql).to_string();
        assert!(message.contains(r#"damaged at table "orders""#) && message.contains(expected), "{message}");

        commit(&store, 2, 5).unwrap();
        assert_eq!(generation(&store.read().unwrap()), Some(2));
    }
}

#[test]
fn a_cut_off_store_is_an_error() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("store.db");
    commit(&Store::open(&path).unwrap(), 1, LARGE).unwrap();
    let bytes = fs::read(&path).unwrap();
    fs::write(&path, &bytes[..bytes.len() / 2]).unwrap();
    let message =
        Store::open(&path).and_then(|store| store.read()?.sample("orders")).unwrap_err().to_string();
    assert!(message.contains("cut off or damaged, so restore a copy"), "{message}");
}

#[test]
fn only_a_store_that_nobody_has_used_is_removed() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("store.db");
    let (open, remove) = (|| Store::open(&path).unwrap(), |store: Store| store.remove_if_unused().unwrap());
    let other = open();
    let transaction = other.write().unwrap();
    assert!(!remove(open()));
    drop(transaction);
    assert!(remove(open()) && contents(directory.path()).is_empty());

    // `other` still has a connection to the file that is gone.
    commit(&other, 1, 5).unwrap();
    assert!(!remove(open()));
    assert!(!open().read().unwrap().tables().unwrap().is_empty());
}
