"""How rates, delays and memory change as a volume, a directory or a file grows."""

import concurrent.futures
import contextlib
import dataclasses
import os
import random
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import workloads
from pairs import in_turn, print_head, print_row
from volume import GIB, MIB, PAGE, Volume, cost_of_command, scratch_volume
from workloads import Tree, seconds_of

CACHE = "cache=256M,warm=off"
NAMES = 100_000
SAMPLE = 10_000
FILE_BYTES = 512 * MIB
HUGE_FILE_BYTES = 20 * GIB


@dataclasses.dataclass
class Subject:
    """A mounted volume with `times` as much in it as the small one."""

    volume: Volume
    times: int
    peak_bytes: int = 0

    def unmount(self) -> None:
        self.peak_bytes = max(self.peak_bytes, self.volume.peak_memory())
        self.volume.unmount()

    def fresh(self) -> Path:
        """Empties all caches."""
        self.unmount()
        self.volume.mount(CACHE)
        return self.volume.root


@contextlib.contextmanager
def small_and_large(parent: Path, title: str,
                    fill: Callable[[Subject], None]) -> Iterator[tuple[Subject, Subject]]:
    """Prints the head of a table before, and its rows on memory after."""
    with scratch_volume(parent, 2 * GIB) as first, scratch_volume(parent, 11 * GIB) as second:
        small, large = Subject(first, 1), Subject(second, 10)
        for subject in small, large:
            subject.volume.mount(CACHE)
            fill(subject)
            subject.volume.await_rest()
        print_head(title, "Small", "Ten times that")
        yield small, large
        small.unmount()
        large.unmount()
        print_row("peak of the daemon, MiB", [(small.peak_bytes / MIB, large.peak_bytes / MIB)])
        print_row("peak of fsck, MiB", in_turn(1, first, second, memory_of_fsck))
    print()


def memory_of_fsck(volume: Volume) -> float:
    return (cost_of_command("fsck.fosterfs", "-n", volume.data).peak_bytes or 0) / MIB


def paths_of(subject: Subject, numbers: range) -> list[str]:
    """Successive names lie far apart."""
    return [f"{subject.volume.root}/{number * 2654435761 % 2**32:08x}" for number in numbers]


def rate_of_calls(function: Callable[[str], object], paths: list[str]) -> float:
    start = time.monotonic()
    for path in paths:
        function(path)
    return len(paths) / (time.monotonic() - start)


def run_names(parent: Path, rounds: int) -> None:
    def all_paths(subject: Subject) -> list[str]:
        return paths_of(subject, range(subject.times * NAMES))

    def fill(subject: Subject) -> None:
        rate_of_calls(os.mknod, all_paths(subject))

    def create(subject: Subject) -> float:
        first = next(unused)
        paths = paths_of(subject, range(first, first + SAMPLE))
        rate = rate_of_calls(os.mknod, paths)
        rate_of_calls(os.unlink, paths)
        return rate

    def look_up(subject: Subject, count: int) -> float:
        subject.fresh()
        return rate_of_calls(os.stat, random.sample(all_paths(subject), count))

    def list_names(subject: Subject) -> float:
        root = subject.fresh()
        return subject.times * NAMES / seconds_of(lambda: os.listdir(root))

    unused = iter(range(10 * NAMES, 2**32, SAMPLE))
    with small_and_large(parent, "One directory of 100,000 names", fill) as pair:
        print_row("create, /s", in_turn(3 * rounds, *pair, create))
        print_row("look up each name once, /s", in_turn(
            rounds, *pair, lambda subject: look_up(subject, subject.times * NAMES)))
        print_row("the first 10,000 lookups of a mount, /s", in_turn(
            rounds, *pair, lambda subject: look_up(subject, SAMPLE)))
        print_row("list, names/s", in_turn(rounds, *pair, list_names))


def run_contents(parent: Path, rounds: int) -> None:
    def fill(subject: Subject) -> None:
        root = subject.volume.root
        workloads.make_tables(root)
        workloads.write_in_order(root, subject.times * FILE_BYTES)
        for copy in range(subject.times):
            (root / str(copy)).mkdir()
            tree.unpack(root / str(copy), lambda: None)
        (root / "new").mkdir()

    def write(subject: Subject) -> float:
        folder = subject.fresh() / "new"
        rate = workloads.write_in_order(folder, FILE_BYTES)
        next(folder.iterdir()).unlink()
        subject.volume.await_merges()
        return rate

    def read_at_random(subject: Subject, count: int) -> float:
        return workloads.read_at_random(subject.fresh(), subject.times * FILE_BYTES, count)

    def unpack(subject: Subject) -> float:
        folder = subject.fresh() / f"tree{len(os.listdir(subject.volume.root))}"
        folder.mkdir()
        return tree.unpack(folder, subject.fresh)

    def remove(subject: Subject) -> float:
        folder = next(subject.volume.root.glob("tree*/include")).parent
        subject.fresh()
        return tree.remove(folder, subject.fresh)

    works: dict[str, Callable[[Subject], float]] = {
        "read 512 MiB in order, MiB/s":
            lambda subject: workloads.read_in_order(subject.fresh(), FILE_BYTES),
        "read a tenth of the pages at random, /s": lambda subject: read_at_random(
            subject, subject.times * FILE_BYTES // PAGE // 10),
        "the first 10,000 such reads of a mount, /s":
            lambda subject: read_at_random(subject, SAMPLE),
        "read a tree, files/s": lambda subject: tree.read(subject.fresh() / "0"),
        "fsync, 1 writer, /s": lambda subject: workloads.overwrite_and_sync(subject.fresh(), 1),
        "untar, files/s": unpack,
        "remove a tree, files/s": remove,
        "write 512 MiB in order, MiB/s": write,
    }
    with tempfile.TemporaryDirectory(prefix="fosterfs-bench-", dir=parent) as scratch:
        tree = Tree(Path(scratch))
        with small_and_large(parent, "One tree and 512 MiB", fill) as pair:
            for name, work in works.items():
                print_row(name, in_turn(rounds, *pair, work))


def run_device(parent: Path, rounds: int) -> None:
    print("| Sparse image | mkfs, ms | mount, ms |\n|---|--:|--:|")
    for size in GIB, 8192 * GIB:
        times = []
        for _ in range(rounds):
            start = time.monotonic()
            with scratch_volume(parent, size) as volume:
                times.append((time.monotonic() - start, seconds_of(lambda: volume.mount(CACHE))))
        cells = [f"{1000 * statistics.median(column):.0f}" for column in zip(*times)]
        print(f"| {size // GIB:,} GiB | {' | '.join(cells)} |")
    print()


def run_delete(parent: Path, _rounds: int) -> None:
    """The file holds zeros, which spares the log and the archive but takes as many pages."""
    with scratch_volume(parent, HUGE_FILE_BYTES + GIB) as volume:
        volume.mount(CACHE)
        with (volume.root / "huge").open("wb", buffering=0) as file:
            for _ in range(HUGE_FILE_BYTES // MIB):
                file.write(bytes(MIB))
        volume.await_rest()

        def delete() -> tuple[float, float]:
            start = time.monotonic()
            returned = seconds_of((volume.root / "huge").unlink)
            while os.statvfs(volume.root).f_bfree * PAGE < HUGE_FILE_BYTES:
                time.sleep(0.05)
            return returned, time.monotonic() - start

        with ((volume.root / "other").open("wb", buffering=0) as other,
              concurrent.futures.ThreadPoolExecutor() as threads):
            deleting = threads.submit(delete)
            waits = []
            while not deleting.done():
                start = time.monotonic()
                other.write(os.urandom(PAGE))
                os.fsync(other.fileno())
                waits.append(time.monotonic() - start)
        returned, freed = deleting.result()
        print(f"unlink of 20 GiB: {1000 * returned:.0f} ms; its space is back after {freed:.1f} s; "
              f"longest write and fsync meanwhile: {1000 * max(waits):.0f} ms; "
              f"peak memory: {volume.peak_memory() // MIB} MiB\n")
