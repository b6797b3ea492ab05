"""Measures tistat on tables of awkward shapes, and prints a line for each.

    pip install duckdb
    python3 scripts/hard_shapes.py --tistat target/release/tistat [--baseline OLDER_TISTAT]

With a baseline, it also compares the CPU time of both commands on 8,000 partitions, which takes minutes.
"""

import argparse
import random
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import NEW_STORE, in_turn, median, run

ONE_PAGE = """
import sys, duckdb
rows = "SELECT (hash(range) % 1000)::BIGINT a, (hash(-range) % 1000)::BIGINT b FROM range(10000000)"
duckdb.sql(f"COPY ({rows}) TO '{sys.argv[1]}' (ROW_GROUP_SIZE 10000000, DICTIONARY_SIZE_LIMIT 0)")
"""
MANY_PARTITIONS = "simulate --rows 30M --partitions 8000 --data ints --no-truth"


def report(what: str, figure: str) -> None:
    print(f"| {what} | {figure} |", flush=True)


def write_wide(path: Path, columns: int, rows: int) -> None:
    """Random integers below a million, so that nearly every value is distinct."""
    numbers = random.Random(path.parent.name if "=" in path.parent.name else 0)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as file:
        print(",".join(f"c{column}" for column in range(columns)), file=file)
        for _ in range(rows):
            print(",".join(map(str, numbers.choices(range(10**6), k=columns))), file=file)


def wide_tables(tistat: str, directory: Path) -> None:
    table, store = directory / "t.csv", directory / "wide.db"
    write_wide(table, 1000, 5000)
    analyze = run([tistat, "analyze", table, "--store", store])
    report("1,000 columns × 5,000 rows: analyze", f"{analyze.peak_mib:.0f} MiB")
    estimate = run([tistat, "estimate", "t", "c1 < 50000 AND c2 < 90000", "--store", store])
    report("An estimate on two of them", f"{estimate.peak_mib:.0f} MiB")

    limited: list[str | Path] = [tistat, "analyze", table, "--store", store, "--memory-limit"]
    refusal = subprocess.run([*limited, "32MiB"], capture_output=True, text=True, check=False).stderr
    named = re.search(r"needs about (\d+) MiB", refusal) or sys.exit(f"no size was named: {refusal}")
    used = run([*limited, f"{named[1]}MiB"]).peak_mib
    report("The limit that a refusal of that analyze names", f"{named[1]} MiB, of which it uses {used:.0f}")

    for partition in range(20):
        write_wide(directory / "partitioned" / f"p={partition}" / "t.csv", 200, 5000)
    analyze = run([tistat, "analyze", directory / "partitioned", "--store", NEW_STORE])
    report("200 columns in 20 partitions of 5,000 rows", f"{analyze.peak_mib:.0f} MiB")


def cpu_ratio(what: str, first: list[str], second: list[str], runs: int) -> None:
    commands = [[*command, "--store", NEW_STORE] for command in (first, second)]
    measured = in_turn(commands, runs) if runs > 1 else [[run(command)] for command in commands]
    ours, other = (median(each, "cpu_seconds") for each in measured)
    report(what, f"{ours:.2f} ÷ {other:.2f} CPU s = {ours / other:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tistat", default="tistat", help="the command, from a release build")
    parser.add_argument("--baseline", help="an older release of the command")
    parser.add_argument("--runs", type=int, default=3, help="the median of this many is reported")
    arguments = parser.parse_args()
    tistat, runs = arguments.tistat, arguments.runs
    print("| Case | Result |\n|---|---|")
    with tempfile.TemporaryDirectory() as directory:
        wide_tables(tistat, Path(directory))
        file = str(Path(directory, "pages.parquet"))
        run([sys.executable, "-c", ONE_PAGE, file])
        analyze = [tistat, "analyze", file]
        cpu_ratio("10M rows in one page ÷ `--regions 1`", analyze, [*analyze, "--regions", "1"], runs)
    simulate = [tistat, "simulate"]
    cpu_ratio("`simulate` ÷ `simulate --no-truth`", simulate, [*simulate, "--no-truth"], runs)
    if arguments.baseline:
        words = MANY_PARTITIONS.split()
        cpu_ratio("8,000 partitions ÷ the baseline", [tistat, *words], [arguments.baseline, *words], 1)


if __name__ == "__main__":
    main()
