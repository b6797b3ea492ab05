//! Stores that cannot be written or read.

use crate::support::Workdir;

fn analyzed() -> Workdir {
    let directory = Workdir::new();
    directory.write("t.csv", (0..20_000).fold("n\n".into(), |text: String, row| format!("{text}{row}\n")));
    directory.write("kept/.keep", "");
    directory.ok(&["analyze", "t.csv", "--store", "kept/s.db"]);
    directory
}

#[test]
fn a_cut_off_store_is_named_with_a_remedy() {
    let directory = analyzed();
    let bytes = std::fs::read(directory.path("kept/s.db")).unwrap();
    for length in [bytes.len() / 2, 20_000, 200] {
        directory.write("cut.db", &bytes[..length]);
        for command in [["show", "t"], ["analyze", "t.csv"]] {
            let error = directory.fails(1, &[&command[..], &["--store", "cut.db"]].concat());
            assert!(
                error.contains("cut.db") && error.contains("restore a copy, or remove it"),
                "{length}: {error}"
            );
        }
    }
}

#[test]
#[cfg(unix)]
fn a_limit_on_the_size_of_files_is_an_error_that_names_the_store() {
    let directory = analyzed();
    let line = ["-c", r#"ulimit -f 100; exec "$0" analyze t.csv"#, env!("CARGO_BIN_EXE_tistat-under-test")];
    let output =
        std::process::Command::new("sh").args(line).current_dir(directory.path("")).output().unwrap();
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && error.contains("tistat.db") && error.contains("try again"),
        "{output:?}"
    );
}

#[test]
#[cfg(unix)]
fn a_store_in_a_read_only_directory_is_shown_but_not_written() {
    use std::fs::{Permissions, set_permissions};
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    use std::os::unix::process::CommandExt;

    const NOBODY: u32 = 65_534;
    let directory = analyzed();
    // The build directory may be closed to other users.
    std::fs::copy(env!("CARGO_BIN_EXE_tistat-under-test"), directory.path("tistat")).unwrap();
    let chmod = |name, mode| set_permissions(directory.path(name), Permissions::from_mode(mode)).unwrap();
    [("", 0o755), ("kept/s.db", 0o666), ("kept", 0o555)]
        .into_iter()
        .for_each(|(name, mode)| chmod(name, mode));
    let run = |arguments: &[&str]| {
        let mut command = std::process::Command::new(directory.path("tistat"));
        // Permissions do not bind root.
        if directory.path("").metadata().unwrap().uid() == 0 {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.args(arguments).args(["--store", "kept/s.db"]).current_dir(directory.path(""));
        // A child that another test forked while the copy was open keeps it busy for a moment.
        std::iter::repeat_with(|| command.output()).take(1000).find_map(Result::ok).unwrap()
    };
    let (shown, analyzed, recorded) = (
        run(&["show", "t"]),
        run(&["analyze", "t.csv"]),
        run(&["record", "changes", "t", "--inserted", "1"]),
    );
    chmod("kept", 0o755);
    assert!(String::from_utf8_lossy(&shown.stdout).contains("20,000 rows"), "{shown:?}");
    for refused in [analyzed, recorded] {
        let error = String::from_utf8_lossy(&refused.stderr);
        assert!(
            error.contains("kept/s.db") && error.contains("access to the file and its directory"),
            "{error}"
        );
    }
}
