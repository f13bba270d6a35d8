"""How long after a crash the first fsync completes."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from volume import (GIB, MIB, PAGE, STEP_LIMIT_SECONDS, BenchmarkError, Volume, proc_field,
                    random_writes, scratch_volume)

CACHE = "cache=2G"
DATA_BYTES = 512 * MIB
HEADING = """\
| File | Mount | To first fsync, ms | Range |
|---|---|--:|--:|"""


def crash_amid_random_writes(volume: Volume, size: int, block: int) -> None:
    """Kills the daemon once fio has written DATA_BYTES of the file, while it goes on writing."""
    command = random_writes(size, block)
    command += ["--time_based", f"--runtime={STEP_LIMIT_SECONDS}"]
    with subprocess.Popen(command, cwd=volume.root, stdout=subprocess.DEVNULL,
                          stderr=subprocess.DEVNULL) as fio:
        try:
            while proc_field(fio.pid, "io", "wchar") < DATA_BYTES:
                if fio.poll() is not None:
                    raise BenchmarkError(f"fio ended early, with status {fio.returncode}")
                time.sleep(0.02)
            volume.crash()
        finally:
            fio.kill()


def seconds_to_first_fsync(volume: Volume, options: str) -> float:
    """From starting mount.fosterfs until a write to the interrupted file is durable."""
    start = time.monotonic()
    volume.mount(f"{CACHE},{options}")
    with (volume.root / "file").open("r+b", buffering=0) as file:
        file.write(os.urandom(PAGE))
        os.fsync(file.fileno())
    return time.monotonic() - start


def measure(parent: Path, size: int, block: int, rounds: int, kinds: list[str]) -> dict[str, float]:
    samples: dict[str, list[float]] = {kind: [] for kind in kinds}
    with scratch_volume(parent, size + GIB) as volume:
        volume.mount(CACHE)
        volume.fill(size)
        for _ in range(rounds):
            for kind in kinds:
                if kind == "clean":
                    volume.unmount()
                else:
                    crash_amid_random_writes(volume, size, block)
                recovery = "eager" if kind == "eager" else "instant"
                samples[kind].append(seconds_to_first_fsync(volume, f"recovery={recovery}"))
                print(f"{size // MIB} MiB, {kind}: {samples[kind][-1]:.3f} s", file=sys.stderr)
    for kind, seconds in samples.items():
        print(f"| {size // MIB} MiB | {kind} | {1000 * statistics.median(seconds):.0f} | "
              f"{1000 * min(seconds):.0f} to {1000 * max(seconds):.0f} |", flush=True)
    return {kind: statistics.median(seconds) for kind, seconds in samples.items()}


def run(parent: Path, rounds: int) -> None:
    print(HEADING)
    seconds = measure(parent, DATA_BYTES, PAGE, rounds, ["instant", "clean", "eager"])
    print(f"\ninstant / eager: {seconds['instant'] / seconds['eager']:.2f}")
    print(f"instant / clean: {seconds['instant'] / seconds['clean']:.2f}\n")


def run_at_two_sizes(parent: Path, rounds: int) -> None:
    print(HEADING)
    # Large writes fill the log fastest, which leaves the most to a restart.
    small, large = (measure(parent, size, MIB // 4, rounds, ["instant"])["instant"]
                    for size in (DATA_BYTES, 10 * DATA_BYTES))
    print(f"\nten times the data takes {large / small:.2f} times as long\n")
