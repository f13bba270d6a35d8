"""A throw-away volume on image files."""

import contextlib
import dataclasses
import json
import os
import select
import shlex
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

MIB = 1 << 20
GIB = 1 << 30
PAGE = 4096
# It only turns a hang into a failure.
STEP_LIMIT_SECONDS = 600


class BenchmarkError(Exception):
    pass


def call(*command: str | Path, cwd: Path | None = None) -> str:
    result = subprocess.run(command, text=True, errors="replace", capture_output=True, cwd=cwd,
                            timeout=STEP_LIMIT_SECONDS)
    if result.returncode != 0:
        raise BenchmarkError(f"{shlex.join(map(str, command))} failed:\n{result.stderr}")
    return result.stdout


@dataclasses.dataclass(frozen=True)
class Cost:
    seconds: float
    peak_bytes: int | None = None


def cost_of_command(*arguments: str | Path) -> Cost:
    """A child of this process would inherit its peak of memory, so GNU time goes between."""
    with tempfile.NamedTemporaryFile("r") as peak_kib:
        start = time.monotonic()
        call("time", "--format=%M", f"--output={peak_kib.name}", *arguments)
        return Cost(time.monotonic() - start, 1024 * int(peak_kib.read()))


def proc_field(pid: int, file: str, name: str) -> int:
    """A number from /proc/PID/FILE."""
    words = Path(f"/proc/{pid}/{file}").read_text().split()
    return int(words[words.index(f"{name}:") + 1])


def write_noise(path: Path, size: int) -> None:
    """The bytes repeat each MiB, which is beyond the reach of the archive's compression."""
    block = os.urandom(MIB)
    with path.open("wb", buffering=0) as file:
        for _ in range(size // MIB):
            file.write(block)
        os.fsync(file.fileno())


def random_writes(size: int, block: int = PAGE) -> list[str]:
    """fio, writing blocks all over "file" in its working directory."""
    return ["fio", "--name=writes", "--filename=file", f"--size={size}", "--rw=randwrite",
            f"--bs={block}", "--direct=1", "--fallocate=none", "--refill_buffers", "--thread",
            "--randrepeat=0"]


class Volume:
    def __init__(self, directory: Path, size: int) -> None:
        self.directory = directory
        self.root = directory / "mnt"
        self.data = directory / "data"
        self.archive = directory / "archive"
        self._log = directory / "log"
        self.root.mkdir()
        call("mkfs.fosterfs", "--size", f"{size // MIB}M", "--log", self._log,
             "--log-size", "1G", "--archive", self.archive, self.data)

    def mount(self, options: str) -> None:
        call("mount.fosterfs", "-o", f"noatime,{options}", self._log, self.root)

    def counter(self, *path: str | int) -> int:
        """A number from `fosterfs status --json`."""
        value = json.loads(call("fosterfs", "status", "--json", self.root))
        for name in path:
            value = value[name]
        return int(value)

    def daemon_field(self, file: str, name: str) -> int:
        return proc_field(self.counter("pid"), file, name)

    def peak_memory(self) -> int:
        return 1024 * self.daemon_field("status", "VmHWM")

    def processor_seconds(self) -> float:
        fields = Path(f"/proc/{self.counter('pid')}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def replace(self) -> None:
        """Restores onto a new image, in the place of the lost one."""
        call("fosterfs", "replace", "--wait", self.root, self.data)

    def unmount(self) -> None:
        call("fosterfs", "unmount", self.root)
        self.forget_cached_archive()

    def remount(self, options: str) -> None:
        self.unmount()
        self.mount(options)

    def crash(self) -> None:
        daemon = os.pidfd_open(self.counter("pid"))
        try:
            signal.pidfd_send_signal(daemon, signal.SIGKILL)
            if not select.select([daemon], [], [], STEP_LIMIT_SECONDS)[0]:
                raise BenchmarkError("the daemon outlived SIGKILL")
        finally:
            os.close(daemon)
        self.detach()
        # The kernel closes the files of a dead process's io_uring some time later.
        time.sleep(0.5)
        self.forget_cached_archive()

    def detach(self) -> None:
        subprocess.run(["fusermount3", "-u", "-q", "-z", "--", self.root], check=False)

    def fill(self, size: int) -> Path:
        write_noise(self.root / "file", size)
        call("fosterfs", "sync", self.root)
        return self.root / "file"

    def overwrite(self, file_size: int, amount: int, block: int = PAGE) -> None:
        call(*random_writes(file_size, block), f"--io_size={amount}", "--norandommap",
             cwd=self.root)
        call("fosterfs", "sync", self.root)

    def await_merges(self, quiet_seconds: int = 3) -> None:
        """Returns once the daemon has written nothing for so long."""
        written = -1
        while written != (written := self.daemon_field("io", "write_bytes")):
            time.sleep(quiet_seconds)

    def await_rest(self) -> None:
        """Dirty pages wait five seconds for their write."""
        self.await_merges(7)

    @contextlib.contextmanager
    def new_folder(self) -> Iterator[Path]:
        """For something that is made from the archive, with no earlier I/O still under way."""
        self.forget_cached_archive()
        os.sync()
        with tempfile.TemporaryDirectory(dir=self.directory) as folder:
            yield Path(folder)

    def forget_cached_archive(self) -> None:
        """As a reboot would. The other members are opened with O_DIRECT."""
        for path in self.archive.iterdir():
            with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextlib.contextmanager
def scratch_volume(parent: Path, size: int) -> Iterator[Volume]:
    with tempfile.TemporaryDirectory(prefix="fosterfs-bench-", dir=parent) as directory:
        volume = Volume(Path(directory).resolve(), size)
        try:
            yield volume
        finally:
            try:
                if volume.root.is_mount():
                    volume.crash()
            finally:
                volume.detach()
