"""How long a restore takes, beside a plain copy and beside the traditional way."""

import dataclasses
import resource
import shutil
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import traditional
from volume import GIB, MIB, Volume, scratch_volume, write_noise

DATA_BYTES = 2 * GIB
OVERWRITTEN_BYTES = GIB
VOLUME_BYTES = 2400 * MIB
CACHES = [VOLUME_BYTES // 100, 2 * GIB]
SECTOR = 512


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
    volume.mount(f"cache={cache_bytes // MIB}M")
    cost = cost_of(volume.replace, partial(volume.daemon_field, "io", "read_bytes"))
    volume.unmount()
    return cost


def onto_new_file(volume: Volume, work: Callable[[Path], object]) -> Cost:
    directory = volume.directory / "new"
    directory.mkdir()
    volume.forget_cached_archive()
    cost = cost_of(partial(work, directory / "data"))
    shutil.rmtree(directory)
    return cost


def ways_to_restore(volume: Volume) -> dict[str, Callable[[], Cost]]:
    backup, log = volume.directory / "plain-backup", volume.directory / "plain-log"
    write_noise(backup, DATA_BYTES)
    write_noise(log, OVERWRITTEN_BYTES)
    ways: dict[str, Callable[[], Cost]] = {
        "plain copy": partial(onto_new_file, volume, partial(traditional.copy, backup)),
    }
    for size in CACHES:
        ways[f"online, cache={size // MIB}M"] = partial(online, volume, size)
    for size in CACHES:
        model = partial(traditional.restore, backup, log, cache_bytes=size)
        ways[f"traditional, cache={size // MIB}M"] = partial(onto_new_file, volume, model)
    return ways


def run(parent: Path, rounds: int) -> None:
    with scratch_volume(parent, VOLUME_BYTES) as volume:
        volume.mount("cache=256M")
        volume.fill(DATA_BYTES)
        volume.overwrite(DATA_BYTES, OVERWRITTEN_BYTES)
        volume.await_merges()
        print(f"The archive holds {volume.counter('archive', 'bytes') // MIB} MiB in "
              f"{volume.counter('archive', 'runs')} runs.\n")
        volume.unmount()
        ways = ways_to_restore(volume)
        results = [{name: way() for name, way in ways.items()} for _ in range(rounds)]

    print("| Restore | Seconds | Range | Against the copy | MiB read |\n|---|--:|--:|--:|--:|")
    copy_seconds = statistics.median(result["plain copy"].seconds for result in results)
    for name in ways:
        seconds = [result[name].seconds for result in results]
        read = statistics.median(result[name].bytes_read for result in results)
        print(f"| {name} | {statistics.median(seconds):.1f} | {min(seconds):.1f} to "
              f"{max(seconds):.1f} | {statistics.median(seconds) / copy_seconds:.2f} | "
              f"{read / MIB:.0f} |")
    print()
