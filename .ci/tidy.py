"""Runs clang-tidy on the named source files, except those that have passed as they now are."""

import concurrent.futures
import hashlib
import json
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build-tidy"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fosterfs" / "tidy"
CACHE_DAYS = 30
TIDY = ["clang-tidy-22", "--quiet", "-p", str(BUILD)]


def run(command: Sequence[str | Path], cwd: Path | None = None,
        env: dict[str, str] | None = None) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          cwd=cwd, env=env)


def compile_commands() -> dict[Path, list[str]]:
    """The compiler's arguments for each source file, less those that name its outputs."""
    if (BUILD / "build.ninja").exists():
        setup = run(["ninja", "-C", BUILD, "build.ninja"])
    else:
        setup = run(["meson", "setup", BUILD, ROOT, "-Dtests=true"],
                    env={**os.environ, "CC": "clang-19", "CXX": "clang++-19"})
    if setup.returncode != 0:
        sys.exit(setup.stdout.decode(errors="replace"))
    commands = {}
    for entry in json.loads((BUILD / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"])
        commands[(BUILD / entry["file"]).resolve()] = words[:words.index("-MD")] + [entry["file"]]
    return commands


def fingerprint(source: Path, command: list[str]) -> str:
    """A hash of all that the verdict depends on, which the path of the checkout is not."""
    digest = hashlib.sha256()
    # Unlike plain preprocessing, this keeps the comments and macros, which clang-tidy also reads.
    for part in (run([*command, "-E", "-frewrite-includes"], cwd=BUILD).stdout,
                 run([*TIDY, "--dump-config", source]).stdout,
                 run([TIDY[0], "--version"]).stdout,
                 shlex.join(command).encode()):
        digest.update(part.replace(bytes(ROOT), b""))
    return digest.hexdigest()


def check(source: Path, command: list[str] | None) -> tuple[bool, str]:
    """Returns whether the file is clean, and what to print."""
    name = os.path.relpath(source, ROOT)
    if command is None:
        return False, f"FAIL {name}: no meson.build compiles it"
    key = fingerprint(source, command)
    if (CACHE / key).exists():
        (CACHE / key).touch()
        return True, f"ok   {name} (cached)"
    start = time.monotonic()
    result = run([*TIDY, source])
    if result.returncode != 0:
        return False, f"FAIL {name}\n{result.stdout.decode(errors='replace')}"
    if fingerprint(source, command) == key:  # it was not edited meanwhile
        (CACHE / key).touch()
    return True, f"ok   {name} ({time.monotonic() - start:.0f} s)"


def main() -> int:
    sources = [Path(name).resolve() for name in sys.argv[1:]]
    if not sources:
        sys.exit("usage: tidy.py FILE...")
    commands = compile_commands()
    CACHE.mkdir(parents=True, exist_ok=True)
    failed = 0
    with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        for clean, text in pool.map(lambda source: check(source, commands.get(source)), sources):
            print(text, flush=True)
            failed += not clean
    run(["find", CACHE, "-type", "f", "-mtime", f"+{CACHE_DAYS}", "-delete"])
    print(f"{len(sources) - failed} files are clean, {failed} are not")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
