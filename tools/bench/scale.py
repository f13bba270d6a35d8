"""How the time and the memory of restore, backup and merging grow with the data."""

import os
import time
from collections.abc import Callable
from pathlib import Path

import traditional
from volume import MIB, Cost, Volume, call, cost_of_command, scratch_volume, write_noise

SIZES = [500 * MIB, 5120 * MIB]
CACHE = "cache=32M"


def cost_in_daemon(volume: Volume, *arguments: str | Path) -> Cost:
    """Of a command that has the daemon do the work. It ends the mount."""
    seconds = cost_of_command("fosterfs", *arguments).seconds
    cost = Cost(seconds, volume.peak_memory())
    volume.unmount()
    return cost


def plain_copy(volume: Volume) -> Cost:
    with volume.new_folder() as folder:
        start = time.monotonic()
        traditional.copy(volume.directory / "plain", folder / "copy")
        return Cost(time.monotonic() - start)


def online_restore(volume: Volume) -> Cost:
    volume.data.unlink()
    os.sync()
    volume.mount(CACHE)
    return cost_in_daemon(volume, "replace", "--wait", volume.root, volume.data)


def offline_restore(volume: Volume) -> Cost:
    with volume.new_folder() as folder:
        return cost_of_command("fosterfs", "restore", "--log-size", "64M", volume.archive,
                               folder / "data")


def backup(volume: Volume) -> Cost:
    with volume.new_folder() as folder:
        return cost_of_command("fosterfs", "backup", volume.archive, folder)


def merge(volume: Volume) -> Cost:
    """Of all runs into one base. It comes last, as it can be done only once."""
    os.sync()
    volume.mount(CACHE)
    call("fosterfs", "archive", "pause", volume.root)
    call("fosterfs", "archive", "set", "--retain", "0s", volume.root)
    time.sleep((0.95 - time.time()) % 1)  # a compaction first lets the current second pass
    return cost_in_daemon(volume, "archive", "compact", volume.root)


STEPS: dict[str, Callable[[Volume], Cost]] = {
    "plain copy": plain_copy,
    "online restore": online_restore,
    "offline restore, with its new archive": offline_restore,
    "backup": backup,
    "merge into one base": merge,
}


def prepare(volume: Volume, size: int) -> None:
    volume.mount("cache=256M")
    volume.fill(size)
    volume.overwrite(size, size // 10, block=16 * 1024)
    volume.await_merges()
    volume.unmount()
    write_noise(volume.directory / "plain", size)


def report(small: dict[str, Cost], large: dict[str, Cost]) -> None:
    print("| Work | 500 MiB, s | 5 GiB, s | Ratio | Peak memory, MiB |\n|---|--:|--:|--:|--:|")
    for name in small:
        costs = small[name], large[name]
        peaks = " and ".join(str(cost.peak_bytes // MIB) for cost in costs if cost.peak_bytes)
        print(f"| {name} | {costs[0].seconds:.1f} | {costs[1].seconds:.1f} | "
              f"{costs[1].seconds / costs[0].seconds:.1f} | {peaks} |")
    print()


def run(parent: Path, _rounds: int) -> None:
    results = []
    for size in SIZES:
        with scratch_volume(parent, size * 5 // 4) as volume:
            prepare(volume, size)
            results.append({name: step(volume) for name, step in STEPS.items()})
    report(*results)
