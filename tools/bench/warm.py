"""How soon after a crash a skewed load of random reads is back to speed."""

import itertools
import mmap
import os
import random
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

from volume import GIB, PAGE, BenchmarkError, Volume, scratch_volume

FILE_BYTES = GIB
PAGES = FILE_BYTES // PAGE
CACHE = "cache=256M"
WINDOW_SECONDS = 0.05
# One lucky window is not a recovery: the median of this many in a row must reach the mark.
WINDOWS_IN_A_ROW = 5
WARM_UP_SECONDS = 6
STEADY_SECONDS = 2
GIVE_UP_SECONDS = 60


def skewed_offsets() -> Iterator[int]:
    """An eighth of the pages, scattered over the file, get 95% of the reads."""
    chance = random.Random(1)
    hot = chance.sample(range(PAGES), PAGES // 8)
    while True:
        yield PAGE * (chance.choice(hot) if chance.random() < 0.95 else chance.randrange(PAGES))


def read_rates(path: Path, offsets: Iterator[int]) -> Iterator[tuple[float, float]]:
    """Reads past the kernel's cache. Yields each window's end, and its reads a second."""
    buffer = mmap.mmap(-1, PAGE)
    with open(os.open(path, os.O_RDONLY | os.O_DIRECT), "rb", buffering=0) as file:
        while True:
            start, count = time.monotonic(), 0
            while (now := time.monotonic()) < start + WINDOW_SECONDS:
                os.preadv(file.fileno(), [buffer], next(offsets))
                count += 1
            yield now, count / (now - start)


def median_rate(path: Path, offsets: Iterator[int], seconds: float) -> float:
    windows = itertools.islice(read_rates(path, offsets), round(seconds / WINDOW_SECONDS))
    return statistics.median(rate for _, rate in windows)


def seconds_to_regain(volume: Volume, warm: str, offsets: Iterator[int], goal: float) -> float:
    """From starting mount.fosterfs to the middle of the first windows that reach `goal`."""
    start = time.monotonic()
    volume.mount(f"{CACHE},warm={warm}")
    recent: list[tuple[float, float]] = []
    for window in read_rates(volume.root / "file", offsets):
        recent = [*recent, window][-WINDOWS_IN_A_ROW:]
        if len(recent) == WINDOWS_IN_A_ROW and statistics.median(r for _, r in recent) >= goal:
            return recent[WINDOWS_IN_A_ROW // 2][0] - start
        if window[0] - start > GIVE_UP_SECONDS:
            break
    raise BenchmarkError(f"with warm={warm}, reads never got back to {goal:.0f} a second")


def run(parent: Path, rounds: int) -> None:
    offsets = skewed_offsets()
    samples: dict[str, list[float]] = {"on": [], "off": []}
    rates = []
    with scratch_volume(parent, 2 * FILE_BYTES) as volume:
        volume.mount(CACHE)
        path = volume.fill(FILE_BYTES)
        for _, warm in itertools.product(range(rounds), samples):
            median_rate(path, offsets, WARM_UP_SECONDS)
            rates.append(median_rate(path, offsets, STEADY_SECONDS))
            volume.crash()
            samples[warm].append(seconds_to_regain(volume, warm, offsets, 0.9 * rates[-1]))

    print("| Mount | To 90% of the earlier rate, s | Range |\n|---|--:|--:|")
    for warm, seconds in samples.items():
        print(f"| warm={warm} | {statistics.median(seconds):.2f} | "
              f"{min(seconds):.2f} to {max(seconds):.2f} |")
    print(f"\nearlier rate: {statistics.median(rates):.0f} reads a second")
    print(f"off / on: {statistics.median(samples['off']) / statistics.median(samples['on']):.1f}\n")
