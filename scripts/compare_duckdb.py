"""Times `tistat analyze` against DuckDB on the same files, and prints the ratios.

    pip install duckdb
    python3 scripts/compare_duckdb.py --tistat target/release/tistat lineitem.parquet lineitem.csv

tistat's time is that of its whole process, with a new store. DuckDB's is that of its queries alone,
without starting Python, loading its module or opening its database.
"""

import argparse
import os
import statistics
import sys
from pathlib import Path

from timing import NEW_STORE, Run, in_turn, median

COUNTS = "SELECT approx_count_distinct(COLUMNS(*)), count(COLUMNS(*)) FROM {source}"
SAMPLE = "CREATE TEMP TABLE sampled AS SELECT * FROM {source} USING SAMPLE reservoir(100000 ROWS)"
TIME_SQL = """
import sys, time, duckdb
duckdb.execute(f"SET threads = {sys.argv[1]}").fetchall()
started = time.perf_counter()
for sql in sys.argv[2:]:
    duckdb.execute(sql).fetchall()
print("\\n", time.perf_counter() - started)
"""
HEADINGS = [
    "File",
    "tistat, s",
    "DuckDB's counts, s",
    "tistat ÷ those",
    "÷ counts and sample",
    "One thread ÷ all",
    "Peak MiB",
    "DuckDB's",
    "Store, MB",
]


def duckdb(threads: int, file: Path, *queries: str) -> list[str]:
    reader = "read_parquet" if file.suffix == ".parquet" else "read_csv"
    source = "{}('{}')".format(reader, str(file).replace("'", "''"))
    return [sys.executable, "-c", TIME_SQL, str(threads), *(query.format(source=source) for query in queries)]


def query_seconds(runs: list[Run]) -> float:
    return statistics.median(float(run.output.split()[-1]) for run in runs)


def compare(tistat: str, file: Path, threads: int, runs: int) -> list[str]:
    analyze = [tistat, "analyze", str(file), "--store", NEW_STORE, "--threads"]
    theirs = [duckdb(threads, file, COUNTS), duckdb(threads, file, COUNTS, SAMPLE)]
    ours, alone, counts, sample = in_turn([[*analyze, str(threads)], [*analyze, "1"], *theirs], runs)
    seconds = median(ours, "seconds")
    return [
        file.name,
        f"{seconds:.3f}",
        f"{query_seconds(counts):.3f}",
        f"{seconds / query_seconds(counts):.2f}",
        f"{seconds / query_seconds(sample):.2f}",
        f"{median(alone, 'seconds') / seconds:.2f}",
        f"{median(ours, 'peak_mib'):.0f}",
        f"{median(counts, 'peak_mib'):.0f}",
        f"{median(ours, 'store_mb'):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="+", type=Path, help="CSV or Parquet files")
    parser.add_argument("--tistat", default="tistat", help="the command, from a release build")
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    parser.add_argument("--runs", type=int, default=5, help="the median of this many is reported")
    arguments = parser.parse_args()
    print("|", " | ".join(HEADINGS), "|")
    print("|" + "---|" * len(HEADINGS))
    for file in arguments.files:
        cells = compare(arguments.tistat, file, arguments.threads, arguments.runs)
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
