"""Check `tistat serve` with a client that is generated from kvproto's own .proto files.

    python scripts/test_upstream_client.py target/release/tistat

The files come with the `tikv-client` crate, which cargo is asked to fetch. The client finds each region of a table
through PD, and asks its leader to analyze it. Nothing of ours but the server takes part.
"""

import argparse
import importlib
import json
import os
import struct
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

import grpc  # type: ignore[import-untyped]
from google.protobuf import empty_pb2, unknown_fields  # type: ignore[import-untyped]

CRATE, VERSION = "tikv-client", "0.4.0"
ROWS, REGIONS = 5000, 7
# The server is on loopback, whatever proxy the environment names.
DIRECT = [("grpc.enable_http_proxy", 0)]


def generate_client(out: Path) -> None:
    """Compile upstream's files into Python modules, and make those importable."""
    subprocess.run(
        ["cargo", "info", "--quiet", f"{CRATE}@{VERSION}"], cwd=out, check=True, stdout=subprocess.DEVNULL
    )
    cargo_home = Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo"))
    protos = next(cargo_home.glob(f"registry/src/*/{CRATE}-{VERSION}/proto"))
    included = ["eraftpb.proto", "rustproto.proto", "gogoproto/gogo.proto"]
    files = [path.name for path in protos.glob("*.proto")] + included
    paths = [f"-I{protos}", f"-I{protos / 'include'}", f"--python_out={out}", f"--grpc_python_out={out}"]
    subprocess.run(
        [sys.executable, "-m", "grpc_tools.protoc", *paths, *files], check=True, stderr=subprocess.DEVNULL
    )
    sys.path.insert(0, str(out))


def memcomparable(key: bytes) -> bytes:
    """A key as PD knows it: groups of 8 bytes, each followed by 255 less its padding."""
    groups = [key[start : start + 8] for start in range(0, len(key) + 1, 8)]
    return b"".join(group.ljust(8, b"\0") + bytes([247 + len(group)]) for group in groups)


def raw(bound: bytes) -> bytes:
    return b"".join(bound[start : start + bound[start + 8] - 247] for start in range(0, len(bound), 9))


def analyze_request(column_id: int) -> bytes:
    """A tipb.AnalyzeReq, which kvproto does not define: TypeFullSampling of one BIGINT, with 10 sampled rows."""
    column = bytes([0x08, column_id, 0x10, 8])
    columns = bytes([0x10, 10, 0x18, 100, 0x22, len(column)]) + column
    return bytes([0x08, 5, 0x32, len(columns)]) + columns


def field(message: bytes, number: int) -> Any:
    """The first value of a field, in a message of any type."""
    fields = unknown_fields.UnknownFieldSet(empty_pb2.Empty.FromString(message))
    return next(found.data for found in fields if found.field_number == number)


def count_rows(url: str) -> list[int]:
    """The rows in each region of the table at `url`."""
    pdpb, coprocessor = importlib.import_module("pdpb_pb2"), importlib.import_module("coprocessor_pb2")
    pd_stub = importlib.import_module("pdpb_pb2_grpc").PDStub
    tikv_stub = importlib.import_module("tikvpb_pb2_grpc").TikvStub
    parts = urlsplit(url)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    table = json.load(opener.open(f"http://{parse_qs(parts.query)['tidb'][0]}/schema{parts.path}"))

    members = pd_stub(grpc.insecure_channel(parts.netloc, DIRECT)).GetMembers(pdpb.GetMembersRequest())
    pd = pd_stub(grpc.insecure_channel(urlsplit(members.leader.client_urls[0]).netloc, DIRECT))
    header = pdpb.RequestHeader(cluster_id=members.header.cluster_id)
    prefix = b"t" + struct.pack(">Q", table["id"] ^ 1 << 63)
    start, end, counts = prefix + b"_r\0", prefix + b"_s", []
    while start < end:
        found = pd.GetRegion(pdpb.GetRegionRequest(header=header, region_key=memcomparable(start)))
        store = pd.GetStore(pdpb.GetStoreRequest(header=header, store_id=found.leader.store_id)).store
        reached = min(raw(found.region.end_key) or end, end)
        request = coprocessor.Request(
            tp=104, data=analyze_request(table["cols"][0]["id"]), start_ts=2**64 - 1
        )
        request.ranges.add(start=start, end=reached)
        request.context.region_id = found.region.id
        request.context.region_epoch.CopyFrom(found.region.region_epoch)
        request.context.peer.CopyFrom(found.leader)
        response = tikv_stub(grpc.insecure_channel(store.address, DIRECT)).Coprocessor(request)
        if response.HasField("region_error") or response.other_error:
            raise SystemExit(f"region {found.region.id} answered: {response}")
        # AnalyzeColumnsResp.row_collector, and its count.
        counts.append(field(field(response.data, 3), 3))
        start = reached
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tistat", help="the command")
    serve = [
        parser.parse_args().tistat,
        "serve",
        "--data",
        "id=sequence",
        "--partitions",
        "0",
        "--rows",
        str(ROWS),
    ]
    with tempfile.TemporaryDirectory() as out:
        generate_client(Path(out))
        for flags in (["--plain"], []):
            with subprocess.Popen(
                [*serve, "--regions", str(REGIONS), *flags], stdout=subprocess.PIPE, text=True
            ) as server:
                try:
                    assert server.stdout is not None
                    counts = count_rows(server.stdout.readline().strip())
                finally:
                    server.terminate()
            print(f"serve {' '.join(flags)}: {sum(counts)} rows in {len(counts)} regions")
            if (sum(counts), len(counts)) != (ROWS, REGIONS):
                raise SystemExit(f"expected {ROWS} rows in {REGIONS} regions")


if __name__ == "__main__":
    main()
