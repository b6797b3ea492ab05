//! A `tikv://` source: a table that the stores of a real cluster scan.

use std::sync::Arc;

use root_collector::Target;
use tikv_grpc::{Address, Client, ClientOptions, PhysicalTable, TableInfo, Tls};

use super::{RemoteTable, Source};
use crate::Error;

/// Reads the table's definition, and connects to its cluster.
pub(super) fn connect(source: &Source) -> Result<RemoteTable, Error> {
    let [url] = &source.inputs[..] else {
        return Err(Error::Usage("a tikv:// URL names a whole table, so it must be the only source".into()));
    };
    let address: Address = url.to_string_lossy().parse().map_err(Error::grpc("the URL"))?;
    let mut options = ClientOptions::default();
    options.tls =
        source.tls.as_ref().map(|[authority, certificate, key]| Tls::new(authority, certificate, key));
    let TableInfo { mut schema, ids, partitions, .. } = table_info(source, &address, options.tls.as_ref())?;
    if source.schema.is_some() {
        schema =
            schema.with_warning("The given schema is not used, since the cluster defines its own tables.");
    }
    let ids = Arc::new(ids);
    let target = |each: &PhysicalTable| {
        Target::new(each.id, each.name.as_deref(), each.rows).with_ids(Arc::clone(&ids))
    };
    Ok(RemoteTable {
        transport: Arc::new(Client::connect(&address.pd, &options).map_err(Error::grpc(&address))?),
        schema: schema.with_name(source.table_name()),
        targets: partitions.iter().map(target).collect(),
        ids: Some(Arc::clone(&ids)),
    })
}

fn table_info(source: &Source, address: &Address, tls: Option<&Tls>) -> Result<TableInfo, Error> {
    match (&source.table_info, &address.tidb) {
        (Some(path), _) => {
            let json = std::fs::read(path).map_err(Error::io(format_args!("cannot read {}", path.display())))?;
            let info = TableInfo::from_json(&json, &address.database).map_err(Error::grpc(path.display()))?;
            let (path, defined, named) = (path.display(), info.schema.name(), &address.table);
            if !datum::same_name(defined, named) {
                return Err(Error::Usage(format!("{path} defines `{defined}`, but the URL names `{named}`")));
            }
            Ok(info)
        }
        (None, Some(status_port)) => TableInfo::fetch(status_port, &address.database, &address.table, tls).map_err(Error::grpc(address)),
        (None, None) => Err(Error::Usage(
            "the table's definition is needed: end the URL in ?tidb=HOST:PORT, which is TiDB's status port, or give option `table_info`".into(),
        )),
    }
}
