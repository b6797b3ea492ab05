"""Times `tistat analyze` on TPC-H's lineitem as a Dumpling export of SQL, of CSV and of Parquet.

    pip install duckdb
    python3 scripts/compare_dumps.py --tistat target/release/tistat lineitem.parquet

The text exports are written to a temporary directory, and take 1.7 GB at scale 1. The script fails
unless all three give the same statistics, byte for byte.
"""

import argparse
import itertools
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import duckdb

COLUMNS = {
    "l_orderkey": "bigint",
    "l_partkey": "bigint",
    "l_suppkey": "bigint",
    "l_linenumber": "int",
    "l_quantity": "decimal(15,2)",
    "l_extendedprice": "decimal(15,2)",
    "l_discount": "decimal(15,2)",
    "l_tax": "decimal(15,2)",
    "l_returnflag": "char(1)",
    "l_linestatus": "char(1)",
    "l_shipdate": "date",
    "l_commitdate": "date",
    "l_receiptdate": "date",
    "l_shipinstruct": "char(25)",
    "l_shipmode": "char(10)",
    "l_comment": "varchar(44)",
}
# Dumpling ends a statement after 1 MB, which is about this many rows.
STATEMENT_ROWS = 7000


def batches(source: Path, quote: str) -> Iterator[list[str]]:
    """The rows with commas between their values. TPC-H's text holds nothing that needs an escape."""
    mark = f"chr({ord(quote)})"
    values = [
        name if "int" in kind or "decimal" in kind else f"{mark} || {name} || {mark}"
        for name, kind in COLUMNS.items()
    ]
    rows = duckdb.execute(f"SELECT concat_ws(',', {', '.join(values)}) FROM read_parquet(?)", [str(source)])
    while batch := rows.fetchmany(STATEMENT_ROWS):
        yield [row[0] for row in batch]


def write_export(directory: Path, source: Path, extension: str) -> None:
    directory.mkdir()
    (directory / "metadata").write_text("Started dump at: 2025-01-01 00:00:00\n")
    columns = ", ".join(f"`{name}` {kind} NOT NULL" for name, kind in COLUMNS.items())
    (directory / "tpch.lineitem-schema.sql").write_text(f"CREATE TABLE `lineitem` ({columns});\n")
    data = directory / f"tpch.lineitem.000000000.{extension}"
    if extension == "parquet":
        data.symlink_to(source.resolve())
        return
    with data.open("w", newline="") as out:
        if extension == "sql":
            for rows in batches(source, "'"):
                out.write("INSERT INTO `lineitem` VALUES\n(" + "),\n(".join(rows) + ");\n")
        else:
            header = [",".join(f'"{name}"' for name in COLUMNS)]
            for rows in itertools.chain([header], batches(source, '"')):
                out.write("\r\n".join(rows) + "\r\n")


def analyze(tistat: str, export: Path) -> tuple[float, float, bytes]:
    """The seconds and CPU seconds of one analyze, and its statistics."""

    def cpu_seconds() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    with tempfile.TemporaryDirectory() as directory:
        store = ["--store", str(Path(directory, "tistat.db"))]
        started, cpu_before = time.perf_counter(), cpu_seconds()
        subprocess.run([tistat, "analyze", str(export), *store], check=True, stdout=subprocess.DEVNULL)
        seconds, cpu = time.perf_counter() - started, cpu_seconds() - cpu_before
        return seconds, cpu, subprocess.check_output([tistat, "export", "lineitem", *store])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", type=Path, help="lineitem as one Parquet file")
    parser.add_argument("--tistat", default="tistat", help="the command, from a release build")
    parser.add_argument("--runs", type=int, default=3, help="the median of this many is reported")
    arguments = parser.parse_args()
    runs: dict[str, list[tuple[float, float, bytes]]] = {"csv": [], "sql": [], "parquet": []}
    with tempfile.TemporaryDirectory() as directory:
        for extension in runs:
            write_export(Path(directory, extension), arguments.source, extension)
        for _ in range(max(arguments.runs, 1)):
            for extension, results in runs.items():
                results.append(analyze(arguments.tistat, Path(directory, extension)))

    print("| Export | Seconds | CPU seconds | Time over CSV's | CPU time over CSV's |")
    print("|---|---|---|---|---|")
    seconds = {name: statistics.median(run[0] for run in each) for name, each in runs.items()}
    cpu = {name: statistics.median(run[1] for run in each) for name, each in runs.items()}
    for name in runs:
        ratios = f"{seconds[name] / seconds['csv']:.2f} | {cpu[name] / cpu['csv']:.2f}"
        print(f"| {name} | {seconds[name]:.2f} | {cpu[name]:.2f} | {ratios} |")
    if len({run[2] for each in runs.values() for run in each}) > 1:
        sys.exit("the statistics differ")


if __name__ == "__main__":
    main()
