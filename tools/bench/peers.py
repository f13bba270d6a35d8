"""The same workloads on fosterfs and on the other file systems that this machine has."""

import contextlib
import dataclasses
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import workloads
from plot import draw
from volume import GIB, MIB, STEP_LIMIT_SECONDS, BenchmarkError, call
from workloads import Tree

Figures = dict[str, float]


@dataclasses.dataclass(frozen=True)
class Peer:
    """In the commands, {0} and {1} stand for its disks, and {root} for its mount point."""

    name: str
    disks: tuple[int, ...]
    mkfs: str
    mount: str
    kernel_type: str = "fuse"
    unmount: str = "umount {root}"
    service: str = ""  # a daemon that the other commands talk to

    def is_installed(self) -> bool:
        commands = filter(None, (self.mkfs, self.mount, self.service))
        return (all(shutil.which(command.split()[0]) for command in commands)
                and self.kernel_type in Path("/proc/filesystems").read_text().split())


MKFS_EXT4 = "mkfs.ext4 -q -E nodiscard,assume_storage_prezeroed=1"
PEERS = [
    Peer("fosterfs", (3 * GIB, GIB), "mkfs.fosterfs --log {1} --archive archive {0}",
         "mount.fosterfs --foreground -o noatime {0} {root}"),
    Peer("ext4", (3 * GIB,), MKFS_EXT4 + " {0}", "mount -o noatime {0} {root}", "ext4"),
    Peer("ext4, data=journal", (3 * GIB,), MKFS_EXT4 + " -J size=512 {0}",
         "mount -o noatime,data=journal {0} {root}", "ext4"),
    Peer("btrfs, RAID 1", (3 * GIB, 3 * GIB), "mkfs.btrfs -q -K -d raid1 -m raid1 {0} {1}",
         "mount -o noatime,nodiscard,device={1} {0} {root}", "btrfs"),
    Peer("fuse2fs", (3 * GIB,), MKFS_EXT4 + " {0}", "fuse2fs -f {0} {root}"),
    Peer("zfs-fuse", (3 * GIB,), "zpool create -m {root} -O atime=off fosterfs-bench {0}",
         "zpool import fosterfs-bench", unmount="zpool export fosterfs-bench",
         service="zfs-fuse --no-daemon --no-kstat-mount -m 1024"),
]


class Mount:
    def __init__(self, peer: Peer, folder: Path, disks: list[str]) -> None:
        self.root = folder / "mnt"
        self.root.mkdir()
        mkfs, self._command, self._unmount = (
            [word.format(*disks, root=self.root) for word in command.split()]
            for command in (peer.mkfs, peer.mount, peer.unmount))
        self._process: subprocess.Popen[bytes] | None = None
        call(*mkfs, cwd=folder)

    def renew(self) -> Path:
        """Mounts it afresh, with nothing of it in any cache."""
        self.end()
        self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL,
                                         stderr=subprocess.DEVNULL)
        while not self.root.is_mount():
            if self._process.poll():
                raise BenchmarkError(f"{' '.join(self._command)} failed")
            time.sleep(0.005)
        return self.root

    def end(self) -> None:
        if self.root.is_mount():
            call(*self._unmount)
        if self._process:
            self._process.wait(STEP_LIMIT_SECONDS)


@contextlib.contextmanager
def loop_device(image: Path, size: int) -> Iterator[str]:
    # With holes in it, first writes would pay for the host's allocation.
    call("dd", "if=/dev/zero", f"of={image}", "bs=4M", f"count={size // (4 * MIB)}",
         "oflag=direct", "conv=fsync")
    device = call("losetup", "--find", "--show", "--direct-io=on", image).strip()
    try:
        yield device
    finally:
        call("losetup", "--detach", device)


@contextlib.contextmanager
def running(service: str) -> Iterator[None]:
    with subprocess.Popen(service.split()) as process:
        try:
            time.sleep(1)
            if process.poll() is not None:
                raise BenchmarkError(f"{service} ended at once; another one may be running")
            yield
        finally:
            process.terminate()


def exercise(mount: Mount, tree: Tree) -> Figures:
    root = mount.root
    figures = {
        "write in order, MiB/s": workloads.write_in_order(mount.renew(), GIB),
        "read in order, MiB/s": workloads.read_in_order(mount.renew(), GIB),
        "read at random, /s": workloads.read_at_random(mount.renew(), GIB),
    }
    workloads.make_tables(root)
    return figures | {
        "fsync, 1 writer, /s": workloads.overwrite_and_sync(root, 1),
        "fsync, 8 writers, /s": workloads.overwrite_and_sync(root, 8),
        "untar, files/s": tree.unpack(mount.renew(), mount.end),
        "read the tree, files/s": tree.read(mount.renew()),
        "remove it, files/s": tree.remove(mount.renew(), mount.end),
        "deliver mail, files/s": workloads.deliver_mail(mount.renew()),
        "SQLite, commits/s": workloads.insert_rows(root),
    }


def measure(peer: Peer, parent: Path, tree: Tree) -> Figures:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=parent)))
        disks = [stack.enter_context(loop_device(folder / f"disk{i}", size))
                 for i, size in enumerate(peer.disks)]
        if peer.service:
            stack.enter_context(running(peer.service))
        mount = Mount(peer, folder, disks)
        stack.callback(mount.end)
        figures = exercise(mount, tree)
    return figures


def report(names: list[str], rows: dict[str, list[float]]) -> None:
    print(f"| Workload | {' | '.join(names)} |\n|---{'|--:' * len(names)}|")
    for work, (ours, *theirs) in rows.items():
        cells = [f"{rate:,.0f} ({ours / rate:.2f}×)" for rate in theirs]
        print(f"| {work} | {ours:,.0f} | {' | '.join(cells)} |")
    print()
    draw("peers.svg", [
        f'"{work.rpartition(",")[0]}" ' + " ".join(f"{ours / rate:.3f}" for rate in theirs)
        for work, (ours, *theirs) in rows.items()
    ], [
        "set style data histogram; set style fill solid; set xtics rotate by -30",
        "set logscale y 2; set grid y; set key above; set ylabel 'times as fast as'",
        "set arrow from graph 0, first 1 to graph 1, first 1 nohead front",
        "plot " + ", ".join(f"$data using {column}:xtic(1) title '{name}'"
                            for column, name in enumerate(names[1:], 2)),
    ])


def run(parent: Path, rounds: int) -> None:
    if os.geteuid() != 0:
        raise BenchmarkError("the peers need loop devices, and so root")
    peers = [peer for peer in PEERS if peer.is_installed()]
    with tempfile.TemporaryDirectory(prefix="fosterfs-bench-", dir=parent) as scratch:
        folder = Path(scratch).resolve()
        tree = Tree(folder)
        results = [[measure(peer, folder, tree) for peer in peers] for _ in range(rounds)]
    report([peer.name for peer in peers], {
        work: [statistics.median(result[i][work] for result in results) for i in range(len(peers))]
        for work in results[0][0]
    })
