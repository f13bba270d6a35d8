"""What a writer that calls fsync sees, from the data device's death to the end of the restore."""

import concurrent.futures
import dataclasses
import itertools
import os
import random
import statistics
import threading
import time
from pathlib import Path

from plot import draw
from volume import GIB, MIB, PAGE, BenchmarkError, Volume, scratch_volume

FILE_BYTES = 2 * GIB
# The writer's share of the file. It is larger than the cache.
WRITTEN_BYTES = 512 * MIB
PHASES = ["healthy", "degraded", "restoring", "restored"]
PHASE_SECONDS = 4
WINDOW_SECONDS = 0.1


@dataclasses.dataclass(frozen=True)
class Write:
    end: float
    seconds: float  # For the write and its fsync together.


@dataclasses.dataclass(frozen=True)
class Timeline:
    writes: list[Write]
    bounds: list[float]  # When each phase began, and when the last one ended.

    def between(self, start: float, end: float) -> list[float]:
        return [write.seconds for write in self.writes if start <= write.end < end]

    def longest_stall(self) -> float:
        return max(write.seconds for write in self.writes
                   if write.end >= self.bounds[1] and write.end - write.seconds < self.bounds[3])


def write_until(path: Path, stop: threading.Event) -> list[Write]:
    writes = []
    with path.open("r+b", buffering=0) as file:
        while not stop.is_set():
            page, offset = os.urandom(PAGE), random.randrange(0, WRITTEN_BYTES, PAGE)
            start = time.monotonic()
            os.pwrite(file.fileno(), page, offset)
            os.fsync(file.fileno())
            end = time.monotonic()
            writes.append(Write(end, end - start))
    return writes


def go_through_phases(volume: Volume) -> list[float]:
    bounds = [time.monotonic()]
    time.sleep(PHASE_SECONDS)
    bounds.append(time.monotonic())
    volume.data.unlink()
    time.sleep(PHASE_SECONDS)
    if volume.counter("members", 0, "errors") == 0:
        raise BenchmarkError("the volume has not noticed that its data image is gone")
    bounds.append(time.monotonic())
    volume.replace()
    bounds.append(time.monotonic())
    time.sleep(PHASE_SECONDS)
    return [*bounds, time.monotonic()]


def measure(volume: Volume) -> Timeline:
    stop = threading.Event()
    # Held open, or the host would free the dead image's blocks on the disk that has the log.
    with volume.data.open("rb"), concurrent.futures.ThreadPoolExecutor() as threads:
        writes = threads.submit(write_until, volume.root / "file", stop)
        try:
            bounds = go_through_phases(volume)
        finally:
            stop.set()
        return Timeline(writes.result(), bounds)


def plot(timeline: Timeline) -> None:
    zero = timeline.bounds[0]
    rows = []
    for window, writes in itertools.groupby(timeline.writes,
                                            lambda write: (write.end - zero) // WINDOW_SECONDS):
        seconds = [write.seconds for write in writes]
        rows.append(f"{window * WINDOW_SECONDS:.1f} {len(seconds) / WINDOW_SECONDS:.0f} "
                    f"{1000 * max(seconds):.2f} {1000 * statistics.median(seconds):.3f}")
    starts = [bound - zero for bound in timeline.bounds]
    draw("failover.svg", rows, [
        f"set multiplot layout 2,1; set lmargin 10; set xrange [0:{starts[-1] - WINDOW_SECONDS}]",
        *(f"set arrow from {at}, graph 0 to {at}, graph 1 nohead dt 2" for at in starts[1:-1]),
        *(f"set label '{name}' at {at + 0.1}, graph 0.08" for name, at in zip(PHASES, starts)),
        "set ylabel 'fsyncs a second'; plot [][0:] $data using 1:2 with lines notitle",
        "unset label; set xlabel 'seconds'; set ylabel 'write and fsync, ms'; set logscale y",
        "set key horizontal; plot [][0.1:1000] $data using 1:3 with lines title 'longest', "
        "$data using 1:4 with lines title 'median'",
    ])


def run(parent: Path, rounds: int) -> None:
    timelines = []
    with scratch_volume(parent, FILE_BYTES + GIB) as volume:
        volume.mount("cache=256M")
        volume.fill(FILE_BYTES)
        for _ in range(rounds):
            volume.await_merges()
            volume.forget_cached_archive()
            timelines.append(measure(volume))

    print("| Phase | Seconds | fsyncs a second | Median, ms | Longest of all rounds, ms |")
    print("|---|--:|--:|--:|--:|")
    for index, phase in enumerate(PHASES):
        spans = [line.bounds[index + 1] - line.bounds[index] for line in timelines]
        waits = [wait for line in timelines for wait in line.between(*line.bounds[index:index + 2])]
        print(f"| {phase} | {statistics.median(spans):.1f} | {len(waits) / sum(spans):.0f} | "
              f"{1000 * statistics.median(waits):.2f} | {1000 * max(waits):.0f} |")
    stalls = ", ".join(f"{1000 * line.longest_stall():.0f}" for line in timelines)
    print(f"\nlongest stall from the death to the end of the restore, by round: {stalls} ms")
    plot(max(timelines, key=Timeline.longest_stall))
