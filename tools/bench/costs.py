"""What the log and the archive cost a volume in service."""

import functools
import os
import time
from collections.abc import Callable
from pathlib import Path

import workloads
from pairs import in_turn, print_head, print_row
from plot import draw
from volume import GIB, MIB, PAGE, Volume, call, scratch_volume
from workloads import Tree

CACHE = "cache=256M"
STEADY_BYTES = 10 * GIB
IDLE_SECONDS = 20


def run_archiving(parent: Path, rounds: int) -> None:
    def rate_of(work: Callable[[], float], archiver: str) -> float:
        call("fosterfs", "sync", volume.root)
        call("fosterfs", "archive", archiver, volume.root)
        return work()

    print_head("Workload", "Archiver paused, /s", "Running, /s")
    with scratch_volume(parent, GIB) as volume:
        volume.mount(CACHE)
        workloads.make_tables(volume.root)
        works: dict[str, Callable[[], float]] = {
            "fsync, 1 writer": lambda: workloads.overwrite_and_sync(volume.root, 1),
            "fsync, 8 writers": lambda: workloads.overwrite_and_sync(volume.root, 8),
            "deliver mail": lambda: workloads.deliver_mail(volume.root),
            "SQLite": lambda: workloads.insert_rows(volume.root),
        }
        for name, work in works.items():
            print_row(name, in_turn(rounds, "pause", "resume", functools.partial(rate_of, work)))
    print()


def run_steady(parent: Path, _rounds: int) -> None:
    block = os.urandom(MIB)
    with scratch_volume(parent, STEADY_BYTES + GIB) as volume:
        volume.mount(CACHE)
        with (volume.root / "file").open("wb", buffering=0) as file:
            waits = [workloads.seconds_of(lambda: file.write(block))
                     for _ in range(STEADY_BYTES // MIB)]
        peak = volume.peak_memory()
    step = GIB // MIB
    rates = [step / sum(waits[at:at + step]) for at in range(0, len(waits), step)]
    print(f"MiB/s in each GiB: {', '.join(f'{rate:.0f}' for rate in rates)}")
    print(f"longest write: {1000 * max(waits):.0f} ms; peak memory: {peak // MIB} MiB\n")
    step = 128
    draw("steady.svg", [
        f"{(at + step) / 1024} {step / sum(part):.0f} {1000 * max(part):.1f}"
        for at in range(0, len(waits), step) if (part := waits[at:at + step])
    ], [
        "set multiplot layout 2,1; set lmargin 10",
        "set ylabel 'MiB/s'; plot [][0:] $data using 1:2 with lines notitle",
        "set xlabel 'GiB written'; set ylabel 'longest write, ms'",
        "plot [][0:] $data using 1:3 with lines notitle",
    ])


def run_degraded(parent: Path, rounds: int) -> None:
    def rate_of(read: Callable[[Path, int], float], volume: Volume) -> float:
        volume.remount(CACHE + ",warm=off")
        return read(volume.root, GIB)

    with scratch_volume(parent, 2 * GIB) as healthy, scratch_volume(parent, 2 * GIB) as degraded:
        for volume in healthy, degraded:
            volume.mount(CACHE)
            workloads.write_in_order(volume.root, GIB)
            call("fosterfs", "archive", "set", "--retain", "0s", volume.root)
            call("fosterfs", "archive", "compact", volume.root)
        call("fosterfs", "fail", degraded.root)
        print_head("Read", "Healthy", "Degraded")
        for name, read in (("in order, MiB/s", workloads.read_in_order),
                           ("at random, /s", workloads.read_at_random)):
            print_row(name, in_turn(rounds, healthy, degraded, functools.partial(rate_of, read)))
    print()


def bytes_written(volume: Volume) -> list[int]:
    """To the log, the data device and the archive, once the volume has come to rest."""
    call("fosterfs", "sync", volume.root)
    volume.await_rest()
    data, log = (volume.counter("members", index, "bytes_written") for index in (0, 1))
    return [log, data, volume.daemon_field("io", "write_bytes") - data - log]


def run_amplification(parent: Path, _rounds: int) -> None:
    print("| Bytes written for each of a program's | Log | Data | Archive | All |")
    print("|---|--:|--:|--:|--:|")
    with scratch_volume(parent, 2 * GIB) as volume:
        volume.mount(CACHE)
        root, tree = volume.root, Tree(volume.directory)
        workloads.make_tables(root)

        def overwrite(writers: int) -> float:
            return workloads.overwrite_and_sync(root, writers) * workloads.SECONDS * PAGE

        def untar() -> float:
            tree.unpack(root, lambda: None)
            return int(call("du", "-sb", root / "include").split()[0])

        works: dict[str, Callable[[], float]] = {
            "fsync, 1 writer": lambda: overwrite(1),
            "fsync, 8 writers": lambda: overwrite(8),
            "untar": untar,
            "write in order": lambda: volume.fill(GIB).stat().st_size,
        }
        after = bytes_written(volume)
        for name, work in works.items():
            before, size, after = after, work(), bytes_written(volume)
            shares = [(end - start) / size for start, end in zip(before, after)]
            print(f"| {name} | {' | '.join(f'{x:.2f}' for x in [*shares, sum(shares)])} |")

        ticks = volume.processor_seconds()
        time.sleep(IDLE_SECONDS)
        print(f"\nidle for {IDLE_SECONDS} s: {volume.processor_seconds() - ticks:.2f} s of a "
              f"processor, and {sum(bytes_written(volume)) - sum(after)} bytes written\n")
