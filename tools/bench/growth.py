"""How rates, delays and memory change as a volume, a directory or a file grows."""

import concurrent.futures
import os
import random
import statistics
import time
from pathlib import Path

import workloads
from volume import GIB, MIB, PAGE, Volume, cost_of_command, scratch_volume
from workloads import Tree, seconds_of

CACHE = "cache=256M,warm=off"
NAMES = [100_000, 1_000_000]
SAMPLE = 20_000
HUGE_FILE_BYTES = 20 * GIB

Figures = dict[str, float]


def report(title: str, small: Figures, large: Figures) -> None:
    print(f"| {title} | Small | Ten times that | Ratio |\n|---|--:|--:|--:|")
    for name, before in small.items():
        print(f"| {name} | {before:,.0f} | {large[name]:,.0f} | {large[name] / before:.2f} |")
    print()


def memory_of_fsck(volume: Volume) -> float:
    volume.unmount()
    peak = cost_of_command("fsck.fosterfs", "-n", volume.data).peak_bytes
    volume.mount(CACHE)
    return (peak or 0) / MIB


def name_of(number: int) -> str:
    """Successive names lie far apart."""
    return f"{number * 2654435761 % 2**32:08x}"


def fill_directory(volume: Volume, present: int, wanted: int) -> Figures:
    """Creates are timed for the last names. Lookups are in random order, in a new mount."""
    def create(numbers: range) -> None:
        for number in numbers:
            os.mknod(f"{volume.root}/{name_of(number)}")

    create(range(present, wanted - SAMPLE))
    creates = SAMPLE / seconds_of(lambda: create(range(wanted - SAMPLE, wanted)))
    peak = volume.peak_memory() / MIB
    fsck_peak = memory_of_fsck(volume)
    paths = [f"{volume.root}/{name_of(number)}" for number in random.sample(range(wanted), wanted)]

    def look_up(start: int) -> float:
        return seconds_of(lambda: [os.stat(path) for path in paths[start:start + SAMPLE]])

    seconds = [look_up(start) for start in range(0, wanted, SAMPLE)]
    peak = max(peak, volume.peak_memory() / MIB)
    with os.scandir(volume.root) as entries:
        listing = wanted / seconds_of(lambda: sum(1 for _ in entries))
    return {"creates a second": creates,
            "lookups a second, of every name once": wanted / sum(seconds),
            "of those, the first 20,000": SAMPLE / seconds[0],
            "names listed a second": listing, "peak of the daemon, MiB": peak,
            "peak of fsck, MiB": fsck_peak}


def run_names(parent: Path, _rounds: int) -> None:
    with scratch_volume(parent, 2 * GIB) as volume:
        volume.mount(CACHE)
        report("One directory of 100,000 names", fill_directory(volume, 0, NAMES[0]),
               fill_directory(volume, *NAMES))


def exercise(volume: Volume, tree: Tree, size: int, rounds: int) -> Figures:
    """Each figure is taken in a new mount."""
    def fresh() -> Path:
        volume.remount(CACHE)
        return volume.root

    def sync() -> None:
        volume.remount(CACHE)

    written = workloads.write_in_order(fresh(), size)
    volume.await_merges()
    results = [{
        "read in order, MiB/s": workloads.read_in_order(fresh(), size),
        "read at random, /s": workloads.read_at_random(fresh(), size),
        "fsync, 1 writer, /s": workloads.overwrite_and_sync(fresh(), 1),
        "untar, files/s": tree.unpack(fresh(), sync),
        "read the tree, files/s": tree.read(fresh()),
        "remove it, files/s": tree.remove(fresh(), sync),
    } for _ in range(rounds)]
    return {"write in order, MiB/s": written,
            **{name: statistics.median(result[name] for result in results) for name in results[0]},
            "peak of fsck, MiB": memory_of_fsck(volume)}


def run_contents(parent: Path, rounds: int) -> None:
    results = []
    for times in 1, 10:
        with scratch_volume(parent, times * GIB + GIB) as volume:
            volume.mount(CACHE)
            tree = Tree(volume.directory)
            workloads.make_tables(volume.root)
            for copy in range(times):
                (volume.root / str(copy)).mkdir()
                tree.unpack(volume.root / str(copy), lambda: None)
            results.append(exercise(volume, tree, times * GIB // 2, rounds))
    report("One tree and 512 MiB", *results)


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
