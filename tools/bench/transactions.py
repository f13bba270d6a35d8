"""What transactions cost, beside plain requests and the usual way without them."""

import contextlib
import ctypes
import os
import shutil
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from volume import GIB, MIB, PAGE, BenchmarkError, call, scratch_volume, write_noise

NAMES = [f"file{number}" for number in range(10)]
CONTENT = os.urandom(1000)
UPDATES = 200


class Library:
    """The C API."""

    def __init__(self) -> None:
        built = Path(shutil.which("fosterfs") or "").parent / "library" / "libfosterfs.so.1"
        self._calls = ctypes.CDLL(str(built) if built.exists() else built.name, use_errno=True)
        self._calls.fosterfs_txn_begin.restype = ctypes.c_void_p

    @contextlib.contextmanager
    def transaction(self, root: Path) -> Iterator[int]:
        """Gives the descriptor of the view."""
        handle = ctypes.c_void_p(self._calls.fosterfs_txn_begin(bytes(root)))
        if not handle:
            raise BenchmarkError(f"cannot begin: {os.strerror(ctypes.get_errno())}")
        yield self._calls.fosterfs_txn_dirfd(handle)
        if self._calls.fosterfs_txn_commit(handle) != 0:
            raise BenchmarkError(f"cannot commit: {os.strerror(ctypes.get_errno())}")


@contextlib.contextmanager
def opened(name: str | Path, flags: int, directory: int | None = None) -> Iterator[int]:
    file = os.open(name, flags, 0o644, dir_fd=directory)
    try:
        yield file
    finally:
        os.close(file)


def update_by_renames(root: Path) -> None:
    with opened(root, os.O_RDONLY) as directory:
        for name in NAMES:
            with opened("new", os.O_WRONLY | os.O_CREAT, directory) as file:
                os.write(file, CONTENT)
                os.fsync(file)
            os.rename("new", name, src_dir_fd=directory, dst_dir_fd=directory)
        os.fsync(directory)


def update_in_transaction(library: Library, root: Path) -> None:
    with library.transaction(root) as view:
        for name in NAMES:
            with opened(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, view) as file:
                os.write(file, CONTENT)


def change_block(library: Library, path: Path) -> None:
    offset = int.from_bytes(os.urandom(4), "little") % (path.stat().st_size // PAGE) * PAGE
    with library.transaction(path.parent) as view, opened(path.name, os.O_WRONLY, view) as file:
        os.pwrite(file, os.urandom(PAGE), offset)


def compare(title: str, ways: dict[str, Callable[[], object]], rounds: int, repeats: int = 1,
            between: Callable[[], object] = lambda: None) -> None:
    """Takes the ways in turn. The ratio is to the first."""
    times: dict[str, list[float]] = {name: [] for name in ways}
    for _ in range(rounds):
        for name, way in ways.items():
            between()
            start = time.monotonic()
            for _ in range(repeats):
                way()
            times[name].append(1000 * (time.monotonic() - start) / repeats)
    print(f"| {title} | ms | Ratio |\n|---|--:|--:|")
    medians = {name: statistics.median(each) for name, each in times.items()}
    for name, median in medians.items():
        print(f"| {name} | {median:.2f} | {median / next(iter(medians.values())):.2f} |")
    print()


def run(parent: Path, rounds: int) -> None:
    library = Library()
    with scratch_volume(parent, 2 * GIB) as volume:
        volume.mount("cache=256M")
        host = call("findmnt", "-no", "FSTYPE", "--target", volume.directory).split()[-1]
        compare("Update ten files", {
            f"write, fsync and rename each, on {host}": lambda: update_by_renames(volume.directory),
            "the same on fosterfs": lambda: update_by_renames(volume.root),
            "one transaction": lambda: update_in_transaction(library, volume.root),
        }, rounds, UPDATES)

        def clear() -> None:
            call("rm", "-rf", volume.root / "include")
            call("fosterfs", "sync", volume.root)

        call("tar", "-C", "/usr", "-cf", volume.directory / "tree.tar", "include")
        untar: list[str | Path] = ["tar", "-C", volume.root, "-xf", volume.directory / "tree.tar"]
        compare("Untar /usr/include", {
            "plain, and one fsync": lambda: (call(*untar), call("sync", volume.root)),
            "with `txn run`": lambda: call("fosterfs", "txn", "run", volume.root, "--", *untar),
        }, rounds, between=clear)


def run_on_large_file(parent: Path, rounds: int) -> None:
    library = Library()
    with scratch_volume(parent, 11 * GIB) as volume:
        volume.mount("cache=256M")
        write_noise(volume.root / "small", MIB)
        large = volume.fill(10 * GIB)
        volume.await_merges()
        compare("Change one block", {
            "of 1 MiB": lambda: change_block(library, volume.root / "small"),
            "of 10 GiB": lambda: change_block(library, large),
        }, rounds, UPDATES)
