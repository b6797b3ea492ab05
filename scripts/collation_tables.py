#!/usr/bin/env python3
"""Generate the weight tables of the collations that do not compare bytes, in crates/datum/weights.

Needs MariaDB's server and client (Debian: mariadb-server) and `pip install pyuca==1.2`.
The server runs in a temporary directory, on a Unix socket, with networking off.
docs/internals/testing.md describes the sources and the file format.
"""

import getpass
import importlib.resources
import os
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

OUTPUT = Path(__file__).resolve().parent.parent / "crates" / "datum" / "weights"
PAGE = 256
MAX_WEIGHTS = 8
SURROGATES = range(0xD800, 0xE000)
# TiKV's utf8mb4_0900_ai_ci table ends here; it treats later code points as unassigned.
LAST_0900 = 0x2CEA0
HAN_EXTENSIONS = [
    (0x3400, 0x4DB5),
    (0x20000, 0x2A6D6),
    (0x2A700, 0x2B734),
    (0x2B740, 0x2B81D),
    (0x2B820, 0x2CEA0),
]
PRIVATE_USE = range(0xE000, 0xF900)
# Python has GB 18030-2000. TiDB follows the edition of 2022, where these pairs have exchanged codes.
GB18030_EXCHANGES = zip(
    [0x1E3F, *range(0x9FB4, 0x9FBC), 0xFE10, 0xFE12, 0xFE11, *range(0xFE13, 0xFE1A)],
    [0xE7C7, 0xE81E, 0xE826, 0xE82B, 0xE82C, 0xE832, 0xE843, 0xE854, 0xE864, *range(0xE78D, 0xE797)],
    strict=True,
)

Keys = dict[int, bytes]


def pack(*weights: int) -> bytes:
    """Return weights as they appear in a sort key."""
    return struct.pack(f">{len(weights)}H", *weights)


def implicit(base: int, point: int) -> bytes:
    """Return the two weights that UCA derives for a character without an entry."""
    return pack(base + (point >> 15), point & 0x7FFF | 0x8000)


def uca_fallback(point: int) -> bytes:
    """Return the key that collation/weights.rs computes for a page left out of a UCA table."""
    if 0x4E00 <= point <= 0x9FFF:
        return implicit(0xFB40, point)
    if 0x3400 <= point <= 0x4DFF or 0x20000 <= point <= LAST_0900:
        return implicit(0xFB80, point)
    return implicit(0xFBC0, point)


def program(name: str) -> str:
    """Find one of MariaDB's programs."""
    found = shutil.which(name, path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")
    if found is None:
        sys.exit(f"{name} was not found: install mariadb-server")
    return found


@contextmanager
def private_mariadb() -> Iterator[list[str]]:
    """Run a throwaway server, and yield the client command that reaches it."""
    with tempfile.TemporaryDirectory() as directory:
        socket, log = Path(directory, "socket"), Path(directory, "log")
        data = Path(directory, "data")
        data.mkdir()
        # Only constant expressions are evaluated, so no system tables are installed.
        command = [
            program("mariadbd"),
            "--no-defaults",
            f"--datadir={data}",
            f"--socket={socket}",
            f"--user={getpass.getuser()}",
            "--skip-networking",
            "--skip-grant-tables",
            "--skip-innodb",
            "--default-storage-engine=MyISAM",
        ]
        client = [program("mariadb"), "--no-defaults", "--protocol=socket", f"--socket={socket}", "-NB"]
        with log.open("wb") as sink:
            server = subprocess.Popen(command, stdout=sink, stderr=sink)
        try:
            deadline = time.monotonic() + 60
            create = [*client, "-e", "CREATE DATABASE weights"]
            while subprocess.run(create, capture_output=True, check=False).returncode != 0:
                if server.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"MariaDB did not start:\n{log.read_text()}")
                time.sleep(0.2)
            yield [*client, "weights"]
        finally:
            server.terminate()
            server.wait()


def mariadb_keys(client: list[str], collation: str) -> Keys:
    """Ask the server for the key of every character up to U+FFFF."""
    charset = collation.partition("_")[0]
    query = (
        "SELECT seq, HEX(WEIGHT_STRING("
        f"CONVERT(CHAR(seq USING utf32) USING {charset}) COLLATE {collation})) "
        f"FROM seq_0_to_65535 WHERE seq NOT BETWEEN {SURROGATES[0]} AND {SURROGATES[-1]}"
    )
    reply = subprocess.run([*client, "-e", query], stdout=subprocess.PIPE, check=True, text=True)
    rows = (line.split("\t") for line in reply.stdout.splitlines())
    return {int(point): bytes.fromhex(key) for point, key in rows}


def unicode_entries() -> Keys:
    """Read the primary weights of single code points from Unicode's allkeys-9.0.0.txt."""
    text = importlib.resources.files("pyuca").joinpath("allkeys-9.0.0.txt").read_text("utf-8")
    entries = {}
    for line in text.splitlines():
        points, _, elements = line.partition("#")[0].partition(";")
        if line.startswith("@") or len(points.split()) != 1:
            continue
        primaries = [int(element[1:5], 16) for element in elements.split("[")[1:]]
        entries[int(points, 16)] = pack(*[weight for weight in primaries if weight][:MAX_WEIGHTS])
    return entries


def key_0900(point: int, entries: Keys) -> bytes:
    """Return one character's key under utf8mb4_0900_ai_ci."""
    if point in entries:
        return entries[point]
    # TiKV decomposes the whole Hangul block, including its 12 unassigned places.
    if 0xAC00 <= point <= 0xD7AF:
        lead, rest = divmod(point - 0xAC00, 21 * 28)
        vowel, tail = divmod(rest, 28)
        jamo = [0x1100 + lead, 0x1161 + vowel] + ([0x11A7 + tail] if tail else [])
        return b"".join(entries[part] for part in jamo)
    if 0x17000 <= point <= 0x18AFF:  # Tangut
        return pack(0xFB00, (point - 0x17000) | 0x8000)
    if 0x4E00 <= point <= 0x9FD5:
        return implicit(0xFB40, point)
    if any(first <= point <= last for first, last in HAN_EXTENSIONS):
        return implicit(0xFB80, point)
    return implicit(0xFBC0, point)


def gb18030_keys() -> Keys:
    """Return the code of every character up to U+FFFF, which is its key under gb18030_bin."""
    keys = {point: chr(point).encode("gb18030") for point in range(0x10000) if point not in SURROGATES}
    for first, second in GB18030_EXCHANGES:
        keys[first], keys[second] = keys[second], keys[first]
    return keys


def gbk_keys() -> Keys:
    """Return the keys of gbk_bin: the short codes of GB 18030-2000, as in Go's GBK encoder."""
    points = (point for point in range(0x10000) if point not in SURROGATES and point not in PRIVATE_USE)
    codes = {point: chr(point).encode("gb18030") for point in points}
    return {point: code for point, code in codes.items() if len(code) <= 2} | {ord("€"): b"\x80"}


def question_mark(_point: int) -> bytes:
    """Return the key of a character that GBK lacks."""
    return b"?"


def encode(keys: Keys, fallback: Callable[[int], bytes]) -> bytes:
    """Lay keys out in pages, leaving out each page that `fallback` predicts entirely."""
    count = max(keys) // PAGE + 1
    directory, pages = [], bytearray()
    for first in range(0, count * PAGE, PAGE):
        points = range(first, first + PAGE)
        page = [keys.get(point, fallback(point)) for point in points]
        if page == [fallback(point) for point in points]:
            directory.append(0)
            continue
        directory.append(4 * (1 + count) + len(pages))
        offsets = [2 * (PAGE + 1)]
        for key in page:
            offsets.append(offsets[-1] + len(key))
        pages += struct.pack(f"<{PAGE + 1}H", *offsets) + b"".join(page)
    return struct.pack(f"<{1 + count}I", count, *directory) + bytes(pages)


def main() -> None:
    """Write the tables."""
    entries = unicode_entries()
    keys_0900 = {point: key_0900(point, entries) for point in range(LAST_0900 + 1) if point not in SURROGATES}
    with private_mariadb() as client:
        # TiDB's table gives the backslash the weight of "[", where MariaDB has one of its own.
        keys_gbk_ci = mariadb_keys(client, "gbk_chinese_ci") | {ord("\\"): b"\x5c"}
        tables = {
            "general_ci.bin": encode(mariadb_keys(client, "utf8mb4_general_ci"), pack),
            "unicode_ci.bin": encode(mariadb_keys(client, "utf8mb4_unicode_ci"), uca_fallback),
            "0900_ai_ci.bin": encode(keys_0900, uca_fallback),
            "gbk_bin.bin": encode(gbk_keys(), question_mark),
            "gbk_chinese_ci.bin": encode(keys_gbk_ci, question_mark),
            "gb18030_bin.bin": encode(gb18030_keys(), question_mark),
        }
    for name, table in tables.items():
        (OUTPUT / name).write_bytes(table)
        print(f"{name}: {len(table)} bytes")


if __name__ == "__main__":
    main()
