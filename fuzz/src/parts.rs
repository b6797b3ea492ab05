//! Part files, all the way to stored statistics.
//!
//! In even modes the input is a file. No mutation gets past its checksums, so in odd ones it is the
//! frames' payloads between [`SEPARATOR`]s, and gets valid checksums here.

use tistat::{Collection, Execution, Merge, Options, Source, Store};

use crate::{Seeds, work_file};

const FILE_HEAD: &[u8] = b"tistpart\x02\0\0\0";
const SEPARATOR: &[u8] = b"\xfe\xed\xfa\xce";

pub(crate) fn run(mode: u8, bytes: &[u8]) {
    let _ = merge(&if mode.is_multiple_of(2) { bytes.to_vec() } else { framed(bytes) });
}

fn merge(file: &[u8]) -> Result<(), tistat::Error> {
    let (path, store) = (work_file("input.part"), Store::in_memory()?);
    std::fs::write(&path, file).unwrap();
    let report = Merge::new([path]).execution(Execution::default().threads(1)).run(&store)?;
    tistat::describe(&store.read()?, &report.table, None).expect("what was stored can be read");
    Ok(())
}

fn framed(mut payloads: &[u8]) -> Vec<u8> {
    let mut file = FILE_HEAD.to_vec();
    loop {
        let len = payloads
            .windows(SEPARATOR.len())
            .position(|window| window == SEPARATOR)
            .unwrap_or(payloads.len());
        let checksum = crc32fast::hash(&[&(file.len() as u64).to_le_bytes(), &payloads[..len]].concat());
        file.extend([&(len as u64).to_le_bytes()[..], &checksum.to_le_bytes(), &payloads[..len]].concat());
        match payloads[len..].strip_prefix(SEPARATOR) {
            Some(rest) => payloads = rest,
            None => return file,
        }
    }
}

fn payloads(file: &[u8]) -> Vec<u8> {
    let (mut rest, mut payloads) = (&file[FILE_HEAD.len()..], Vec::new());
    while let Some((len, after)) = rest.split_first_chunk() {
        let payload;
        (payload, rest) = after[size_of::<u32>()..].split_at(u64::from_le_bytes(*len) as usize);
        payloads.push(payload);
    }
    payloads.join(SEPARATOR)
}

pub(crate) fn seeds() -> Seeds {
    let (csv, part) = (work_file("t.csv"), work_file("seed.part"));
    std::fs::write(&csv, "a,b\n1,x\n2,x\n2,\n3,long text\n").unwrap();
    let mut seeds = Vec::new();
    for definition in ["(a INT, b TEXT)", "(a INT, b CHAR(9), KEY (b, a)) PARTITION BY HASH (a) PARTITIONS 2"]
    {
        for options in [Options::default(), Options::default().samples(2).sketch_size(2)] {
            let source = Source::new([&csv]).schema_sql(&format!("CREATE TABLE t {definition}")).unwrap();
            Collection::new(source).options(options).write(&part).unwrap();
            let file = std::fs::read(&part).unwrap();
            assert!(framed(&payloads(&file)) == file, "the layout of parts has changed");
            merge(&file).unwrap();
            seeds.extend([(1, payloads(&file)), (0, file)]);
        }
    }
    seeds
}
