"""Runs commands as whole processes, and measures them."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

# Stands in a command for the path of a store that does not exist yet.
NEW_STORE = "NEW_STORE"


class Run(NamedTuple):
    """What one process took, and what it printed."""

    seconds: float
    cpu_seconds: float
    peak_mib: float
    store_mb: float
    output: str


def run(command: Sequence[str | Path]) -> Run:
    """Runs `command`, and ends the script if it fails."""
    with tempfile.TemporaryDirectory() as directory, tempfile.TemporaryFile("w+") as output:
        words = [Path(directory, "tistat.db") if word == NEW_STORE else word for word in command]
        started = time.perf_counter()
        process = subprocess.Popen(words, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        output.seek(0)
        if status != 0:
            sys.exit(f"{command[0]} failed: {output.read()}")
        peak = usage.ru_maxrss / (1 << 20 if sys.platform == "darwin" else 1 << 10)
        stored = sum(file.stat().st_size for file in Path(directory).iterdir())
        return Run(seconds, usage.ru_utime + usage.ru_stime, peak, stored / 1e6, output.read())


def in_turn(commands: Sequence[Sequence[str | Path]], runs: int) -> list[list[Run]]:
    """The runs of each command. Taking turns shares out any drift of the machine, and a first round
    that is not counted fills the page cache."""
    rounds = [[run(command) for command in commands] for _ in range(max(runs, 1) + 1)]
    return [list(each) for each in zip(*rounds[1:], strict=True)]


def median(runs: Sequence[Run], figure: str) -> float:
    """The median of one of the figures of a run."""
    return float(statistics.median(getattr(each, figure) for each in runs))
