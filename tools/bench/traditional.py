"""A model of restore as it is traditionally done, to compare with.

It copies a full backup, then replays the log in LSN order through a cache of pages. It does the
I/O of that and nothing else: no checksums, no decoding, no tree.
"""

import mmap
import os
import random
from collections import OrderedDict
from pathlib import Path

from volume import MIB, PAGE, call


def copy(source: Path, target: Path) -> None:
    call("dd", f"if={source}", f"of={target}", "bs=8M", "iflag=direct", "oflag=direct",
         "conv=fsync")


class PageCache:
    """Evicts the least recently used page. Every page in it is dirty."""

    def __init__(self, device: int, size: int) -> None:
        self._device = device
        memory = memoryview(mmap.mmap(-1, size))
        self._free = [memory[at:at + PAGE] for at in range(0, size, PAGE)]
        self._frames: OrderedDict[int, memoryview] = OrderedDict()

    def fix(self, page: int) -> memoryview:
        """Redo reads a page first, since its LSN tells whether a record applies."""
        if page not in self._frames:
            self._frames[page] = self._free.pop() if self._free else self._evict()
            os.preadv(self._device, [self._frames[page]], page * PAGE)
        self._frames.move_to_end(page)
        return self._frames[page]

    def flush(self) -> None:
        pages = sorted(self._frames)
        start = 0
        for end in range(1, len(pages) + 1):
            if end == len(pages) or pages[end] != pages[end - 1] + 1 or end - start == MIB // PAGE:
                frames = [self._frames[page] for page in pages[start:end]]
                os.pwritev(self._device, frames, pages[start] * PAGE)
                start = end
        os.fsync(self._device)

    def _evict(self) -> memoryview:
        page, frame = self._frames.popitem(last=False)
        os.pwrite(self._device, frame, page * PAGE)
        return frame


def restore(backup: Path, log: Path, target: Path, cache_bytes: int) -> None:
    """Each page of `log` stands for a record that overwrites a random page."""
    copy(backup, target)
    pages = backup.stat().st_size // PAGE
    records = memoryview(mmap.mmap(-1, MIB))
    with (open(os.open(log, os.O_RDONLY | os.O_DIRECT), "rb", buffering=0) as reader,
          open(os.open(target, os.O_RDWR | os.O_DIRECT), "r+b", buffering=0) as device):
        cache = PageCache(device.fileno(), cache_bytes)
        while size := reader.readinto(records):
            for at in range(0, size, PAGE):
                cache.fix(random.randrange(pages))[:] = records[at:at + PAGE]
        cache.flush()
