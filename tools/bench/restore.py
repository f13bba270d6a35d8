"""How long a restore takes, beside a plain copy and beside the traditional way."""

import dataclasses
import os
import resource
import statistics
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import traditional
from volume import GIB, MIB, BenchmarkError, Volume, proc_field, scratch_volume, write_noise

DATA_BYTES = 2 * GIB
OVERWRITTEN_BYTES = GIB
VOLUME_BYTES = 2400 * MIB
CACHES = [VOLUME_BYTES // 100, 2 * GIB]
SECTOR = 512
PLAIN_BACKUP = "plain-backup"
PLAIN_LOG = "plain-log"


@dataclasses.dataclass(frozen=True)
class Cost:
    seconds: float
    bytes_read: int


def bytes_read_here() -> int:
    """From disks, by this process and the children that it has waited for."""
    return SECTOR * sum(resource.getrusage(who).ru_inblock
                        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def cost_of(work: Callable[[], object], bytes_read: Callable[[], int] = bytes_read_here) -> Cost:
    before, start = bytes_read(), time.monotonic()
    work()
    return Cost(time.monotonic() - start, bytes_read() - before)


def online(volume: Volume, cache_bytes: int) -> Cost:
    volume.data.unlink()
    os.sync()
    volume.mount(f"cache={cache_bytes // MIB}M")
    cost = cost_of(volume.replace, partial(volume.daemon_field, "io", "read_bytes"))
    volume.unmount()
    return cost


def offline(volume: Volume) -> Cost:
    """From the start of the command until the data device is complete, which is before its end."""
    with volume.new_folder() as folder:
        start = time.monotonic()
        with subprocess.Popen(["fosterfs", "restore", volume.archive, folder / "data"], text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as command:
            assert command.stdout is not None
            said = ""
            for line in command.stdout:
                if line.startswith("Wrote "):
                    cost = Cost(time.monotonic() - start,
                                proc_field(command.pid, "io", "read_bytes"))
                    command.terminate()
                    command.communicate()
                    return cost
                said += line
    raise BenchmarkError(f"fosterfs restore failed:\n{said}")


def onto_new_file(volume: Volume, work: Callable[[Path], object]) -> Cost:
    with volume.new_folder() as folder:
        return cost_of(partial(work, folder / "data"))


def ways_to_restore(volume: Volume) -> dict[str, Callable[[], Cost]]:
    backup, log = volume.directory / PLAIN_BACKUP, volume.directory / PLAIN_LOG
    ways: dict[str, Callable[[], Cost]] = {
        "plain copy": partial(onto_new_file, volume, partial(traditional.copy, backup)),
    }
    for size in CACHES:
        ways[f"online, cache={size // MIB}M"] = partial(online, volume, size)
    ways["offline"] = partial(offline, volume)
    for size in CACHES:
        model = partial(traditional.restore, backup, log, cache_bytes=size)
        ways[f"traditional, cache={size // MIB}M"] = partial(onto_new_file, volume, model)
    return ways


def prepare(volume: Volume) -> None:
    volume.mount("cache=256M")
    volume.fill(DATA_BYTES)
    volume.overwrite(DATA_BYTES, OVERWRITTEN_BYTES)
    volume.await_merges()
    print(f"The archive holds {volume.counter('archive', 'bytes') // MIB} MiB in "
          f"{volume.counter('archive', 'runs')} runs.\n")
    volume.unmount()
    write_noise(volume.directory / PLAIN_BACKUP, DATA_BYTES)
    write_noise(volume.directory / PLAIN_LOG, OVERWRITTEN_BYTES)


def compare(ways: dict[str, Callable[[], Cost]], rounds: int) -> None:
    """The traditional ways are slow and far from the rest, so they take part in one round."""
    results = [{name: way() for name, way in ways.items()
                if turn == 0 or not name.startswith("traditional")} for turn in range(rounds)]
    print("| Restore | Seconds | Range | Against the copy | MiB read |\n|---|--:|--:|--:|--:|")
    copy_seconds = statistics.median(result["plain copy"].seconds for result in results)
    for name in ways:
        costs = [result[name] for result in results if name in result]
        seconds = [cost.seconds for cost in costs]
        read = statistics.median(cost.bytes_read for cost in costs)
        print(f"| {name} | {statistics.median(seconds):.1f} | {min(seconds):.1f} to "
              f"{max(seconds):.1f} | {statistics.median(seconds) / copy_seconds:.2f} | "
              f"{read / MIB:.0f} |")
    print()


def run(parent: Path, rounds: int) -> None:
    with scratch_volume(parent, VOLUME_BYTES) as volume:
        prepare(volume)
        compare(ways_to_restore(volume), rounds)
