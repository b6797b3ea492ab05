//! Tables as people really have them: every type, from every source, through the command.

mod dumpling;
mod edge_cases;
mod exchange;
mod files;
mod limits;
mod mysql_histograms;
mod odd_tables;
mod rows;
mod same_rows;
mod server;
mod server_faults;
mod server_routing;
mod tidb_double;
mod tidb_server;

use crate::support::Workdir;

/// The rows that `tistat estimate t` gives for each of `predicates`.
fn estimates(directory: &Workdir, predicates: &[impl AsRef<str>], flags: &[&str]) -> Vec<u64> {
    directory.write("predicates", predicates.iter().map(AsRef::as_ref).collect::<Vec<_>>().join("\n"));
    let answers = directory.ok(&[&["estimate", "t", "--file", "predicates"], flags].concat());
    answers.lines().map(|rows| rows.parse().unwrap()).collect()
}

/// The arguments in `line`, none of which holds a space.
fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

/// The standard error of a command that must succeed.
fn remarks(directory: &Workdir, line: &str) -> String {
    let output = directory.run(&words(line));
    let remarks = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{line}: {remarks}");
    remarks
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}

fn write_parquet<'a>(
    directory: &Workdir,
    name: &str,
    columns: impl IntoIterator<Item = (&'a str, arrow_array::ArrayRef)>,
) {
    let batch = arrow_array::RecordBatch::try_from_iter(columns).unwrap();
    let mut writer = parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    directory.write(name, writer.into_inner().unwrap());
}
