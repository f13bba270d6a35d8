"""Work that any mounted file system can be given. Each returns a rate, so higher is better."""

import json
import os
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path

from volume import MIB, PAGE, call

SECONDS = 3
TABLE_BYTES = 32 * MIB
MAX_WRITERS = 8
INSERTS = 500


def seconds_of(work: Callable[[], object]) -> float:
    start = time.monotonic()
    work()
    return time.monotonic() - start


def fio(root: Path, name: str, size: int, *options: str) -> float:
    """Returns I/Os a second. Jobs of one name use the same files."""
    output = call("fio", f"--name={name}", f"--size={size}", "--fallocate=none", "--refill_buffers",
                  "--group_reporting", "--output-format=json", *options, cwd=root)
    job = json.loads(output[output.index("{"):])["jobs"][0]
    return float(job["read"]["iops"] + job["write"]["iops"])


def write_in_order(root: Path, size: int) -> float:
    return size / MIB / seconds_of(
        lambda: fio(root, "large", size, "--rw=write", "--bs=1M", "--end_fsync=1"))


def read_in_order(root: Path, size: int) -> float:
    return fio(root, "large", size, "--rw=read", "--bs=1M")


def read_at_random(root: Path, size: int, count: int = 12_000) -> float:
    return fio(root, "large", size, "--rw=randread", "--bs=4k", f"--io_size={count * PAGE}")


def make_tables(root: Path) -> None:
    fio(root, "table", TABLE_BYTES, "--rw=write", "--bs=1M", "--end_fsync=1",
        f"--numjobs={MAX_WRITERS}")


def overwrite_and_sync(root: Path, writers: int) -> float:
    """After make_tables."""
    return fio(root, "table", TABLE_BYTES, "--rw=randwrite", "--bs=4k", "--fsync=1",
               f"--numjobs={writers}", "--time_based", f"--runtime={SECONDS}")


def deliver_mail(root: Path) -> float:
    message = os.urandom(3000)
    folder = os.open(root, os.O_RDONLY)
    delivered, start = 0, time.monotonic()
    try:
        while time.monotonic() < start + SECONDS:
            with (root / "incoming").open("xb", buffering=0) as file:
                file.write(message)
                os.fsync(file.fileno())
            (root / "incoming").rename(root / f"message-{time.time_ns()}")
            os.fsync(folder)
            delivered += 1
    finally:
        os.close(folder)
    return delivered / (time.monotonic() - start)


def insert_rows(root: Path) -> float:
    database = sqlite3.connect(root / "database", isolation_level=None)
    try:
        database.executescript("pragma synchronous = full; create table if not exists t(x)")
        return INSERTS / seconds_of(lambda: database.executescript(
            "insert into t values (randomblob(200));" * INSERTS))
    finally:
        database.close()


class Tree:
    """The machine's C headers, as a tar file."""

    def __init__(self, scratch: Path) -> None:
        self._tar = scratch / "tree.tar"
        self.entries = call("tar", "-C", "/usr", "--sort=name", "-cvf", self._tar,
                            "include").count("\n")

    def unpack(self, root: Path, then: Callable[[], object]) -> float:
        """`then` makes the work durable, and is timed too."""
        return self.entries / seconds_of(
            lambda: (call("tar", "-C", root, "-xf", self._tar), then()))

    def read(self, root: Path) -> float:
        # Given /dev/null, tar would read nothing.
        return self.entries / seconds_of(
            lambda: call("tar", "-C", root, "-cf", "/dev/zero", "include"))

    def remove(self, root: Path, then: Callable[[], object]) -> float:
        return self.entries / seconds_of(lambda: (call("rm", "-r", root / "include"), then()))
