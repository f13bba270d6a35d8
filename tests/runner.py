"""Builds and runs the GoogleTest programs that Meson lists, one process for each test."""

import argparse
import concurrent.futures
import contextlib
import dataclasses
import fnmatch
import functools
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from planted import plant

# An entry of Meson's introspection files.
Entry = dict[str, Any]
# Why a test did not pass, or None; and its output.
Outcome = tuple[str | None, str]

ROOT = Path(__file__).resolve().parent.parent
CORES = len(os.sched_getaffinity(0))
SHORTEST_TIMEOUT = 120
SANITIZER_OPTIONS = {
    # Page latches are reused for other pages, so their order looks cyclic when it is not.
    "TSAN_OPTIONS": "detect_deadlocks=0:halt_on_error=1",
    "ASAN_OPTIONS": "detect_stack_use_after_return=1",
    "UBSAN_OPTIONS": "print_stacktrace=1:halt_on_error=1",
}


@dataclasses.dataclass(frozen=True)
class Build:
    directory: str
    compiler: str
    options: tuple[str, ...] = ()
    slowdown: int = 1


@dataclasses.dataclass(frozen=True)
class Stage:
    build: Build
    meson_suite: str
    # Runs only the GoogleTest suites that have this in their name.
    marker: str = ""
    processes: int = CORES


def sanitized(directory: str, sanitizers: str) -> Build:
    options = (f"-Db_sanitize={sanitizers}", "-Db_lundef=false", "-Doptimization=1",
               "-Dcpp_args=-gline-tables-only")
    return Build(directory, "clang++-19", options, slowdown=4)


PLAIN = Build("build", "g++")
STAGES = {
    "unit": Stage(PLAIN, "unit"),
    "mount": Stage(PLAIN, "mount", processes=1),
    "tsan": Stage(sanitized("build-tsan", "thread"), "unit", marker="Threads"),
    "asan": Stage(sanitized("build-asan", "address,undefined"), "unit"),
}
DEFAULT_STAGES = ["unit", "mount", "tsan"]
# These two run whole programs of the plain build, and `long` stands for both.
LONG_STAGES = ["planted", "faults"]
SIMULATOR = "tests/sim/simulate"
FAULT_PARTS = 10
FAULTS_PER_PART = 2000
# Far more than the episodes of one part, so that no two parts share a seed.
SEEDS_PER_PART = 100_000
LONG_TIMEOUT = 1200


class StageError(Exception):
    pass


def call(command: Sequence[str | Path], env: dict[str, str] | None = None,
         cwd: Path | None = None) -> str:
    """Returns a command's output, and shows it only if the command fails."""
    result = subprocess.run(command, capture_output=True, text=True, errors="replace",
                            env=env, cwd=cwd)
    if result.returncode != 0:
        raise StageError(f"{' '.join(map(str, command))} failed\n{result.stdout}{result.stderr}")
    return result.stdout


def configure(build: Build) -> Path:
    directory = ROOT / build.directory
    options = ["-Dtests=true", "-Dwerror=true", *build.options]
    if (directory / "build.ninja").exists():
        call(["meson", "configure", directory, *options])
        call(["ninja", "-C", directory, "build.ninja"])
    else:
        compiler = f"ccache {build.compiler}" if shutil.which("ccache") else build.compiler
        call(["meson", "setup", directory, ROOT, *options], env={**os.environ, "CXX": compiler})
    return directory


def introspect(directory: Path, what: str) -> list[Entry]:
    return list(json.loads((directory / "meson-info" / f"intro-{what}.json").read_text()))


def has_marked_suite(target: Entry, marker: str) -> bool:
    suite = re.compile(rf"TEST\w*\(\s*\w*{marker}")
    return any(suite.search(Path(source).read_text())
               for group in target["target_sources"] for source in group.get("sources", []))


def build_files(directory: Path, files: set[str]) -> None:
    quiet = [] if sys.stdout.isatty() else ["--quiet"]
    command = ["ninja", "-C", str(directory), f"-j{CORES}", *quiet, *sorted(files)]
    if files and subprocess.run(command).returncode != 0:
        raise StageError(f"the build in {directory.name}/ failed")


def build_programs(stage: Stage) -> list[Entry]:
    """Builds the stage's test programs and nothing else. Returns Meson's entries for them."""
    directory = configure(stage.build)
    targets = {target["id"]: target for target in introspect(directory, "targets")}
    programs = []
    files: set[str] = set()
    for program in introspect(directory, "tests"):
        suites = {name.partition(":")[2] for name in program["suite"]}
        if not suites & {known.meson_suite for known in STAGES.values()}:
            raise StageError(f"no stage runs {program['name']}; give it a suite in meson.build")
        needs = [targets[name] for name in program["depends"]]
        if stage.meson_suite not in suites:
            continue
        if stage.marker and not any(has_marked_suite(target, stage.marker) for target in needs):
            continue
        programs.append({**program, "workdir": program["workdir"] or directory})
        files.update(os.path.relpath(name, directory)
                     for need in needs for name in need["filename"])
    build_files(directory, files)
    return programs


def environment(program: Entry) -> dict[str, str]:
    # GoogleTest's own variables could make a program run nothing, and call that a success.
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("GTEST_")}
    return {**SANITIZER_OPTIONS, **inherited, **program["env"]}


def list_tests(program: Entry, pattern: str) -> Iterator[str]:
    listing = call([*program["cmd"], "--gtest_list_tests", f"--gtest_filter={pattern}"],
                   env=environment(program), cwd=program["workdir"])
    suite = ""
    for line in listing.splitlines():
        name = line.partition("#")[0].strip()
        if line.startswith("  "):
            yield suite + name
        else:
            suite = name


def stop(process: subprocess.Popen[bytes]) -> None:
    """Ends a test and its children. One that is stuck in the kernel is left behind."""
    for request in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, request)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(10)


def fault_of(status: int, report: Path) -> str | None:
    """Why a test that has ended did not pass, or None. Exiting with 0 is not enough."""
    if status < 0:
        return f"killed by signal {-status}"
    if status > 0:
        return f"exit status {status}"
    if not report.exists():
        return "exited before its end"
    suites = json.loads(report.read_text(errors="replace"), strict=False)["testsuites"]
    results = [test["result"] for suite in suites for test in suite["testsuite"]]
    return None if results == ["COMPLETED"] else "skipped"


def timed(test: Callable[[], Outcome]) -> tuple[str | None, str, float]:
    start = time.monotonic()
    return *test(), time.monotonic() - start


class Runner:
    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        self.passed = 0
        self.failures: list[str] = []
        self.running: set[subprocess.Popen[bytes]] = set()

    def execute(self, command: Sequence[str | Path], program: Entry,
                timeout: int) -> tuple[int | None, str]:
        """Returns the exit status, or None after the timeout, and the output."""
        # A file, since a daemon that the test leaves running would keep a pipe open.
        with tempfile.TemporaryFile() as output:
            process = subprocess.Popen(
                command, env=environment(program), cwd=program["workdir"],
                stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True)
            self.running.add(process)
            status = None
            try:
                status = process.wait(timeout)
            except subprocess.TimeoutExpired:
                stop(process)
            self.running.discard(process)
            size = output.seek(0, os.SEEK_END)
            # The simulator says first what went wrong, and GoogleTest says it last.
            output.seek(0)
            head = output.read(1000)
            output.seek(max(len(head), size - 20_000))
            return status, (head + output.read()).decode(errors="replace")

    def run_test(self, program: Entry, name: str, timeout: int) -> Outcome:
        with tempfile.TemporaryDirectory() as scratch:
            report = Path(scratch) / "report.json"
            status, output = self.execute(
                [*program["cmd"], f"--gtest_filter={name}", f"--gtest_output=json:{report}"],
                program, timeout)
            if status is None:
                return f"timed out after {timeout} s", output
            return fault_of(status, report), output

    def run_long(self, build: Path, command: Sequence[str | Path]) -> tuple[int | None, str]:
        return self.execute(command, {"env": {}, "workdir": build}, LONG_TIMEOUT)

    def expect_pass(self, build: Path, command: str) -> Outcome:
        program, *arguments = command.split()
        status, output = self.run_long(build, [build / program, *arguments])
        if status is None:
            return f"timed out after {LONG_TIMEOUT} s", output
        return f"exit status {status}" if status != 0 else None, output

    def expect_catch(self, build: Path, bug: plant.Bug) -> Outcome:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                program = plant.build_with(bug, build, Path(scratch))
            except plant.PlantError as error:
                return "could not be planted", str(error)
            status, output = self.run_long(build, [program, *bug.arguments])
        if not status:
            return f"survives {bug.caught_by}", output
        failed = [line for line in output.splitlines() if line.startswith("[  FAILED  ]")]
        reason = (failed or output.splitlines() or [f"exit status {status}"])[0]
        print(f"     {bug.name} is caught: {reason[:150]}")
        return None, output

    def matches(self, name: str) -> bool:
        return any(fnmatch.fnmatchcase(name, pattern) for pattern in self.pattern.split(":"))

    def run_planted(self) -> None:
        bugs = [bug for bug in plant.load_bugs() if self.matches(bug.name)]
        print(f"== planted: building in {PLAIN.directory}/")
        build = configure(PLAIN)
        build_files(build, {bug.program for bug in bugs})
        print(f"== planted: planting {len(bugs)} bugs")
        tests: dict[str, Callable[[], Outcome]] = {}
        # A catch proves nothing unless the same command passes without the bug.
        for command in sorted({bug.caught_by for bug in bugs}):
            tests[f"without a bug: {command}"] = functools.partial(self.expect_pass, build, command)
        for bug in bugs:
            tests[bug.name] = functools.partial(self.expect_catch, build, bug)
        self.run_all("planted", tests, CORES)

    def run_faults(self) -> None:
        print(f"== faults: building in {PLAIN.directory}/")
        build = configure(PLAIN)
        build_files(build, {SIMULATOR})
        tests: dict[str, Callable[[], Outcome]] = {}
        for part in range(FAULT_PARTS):
            command = f"{SIMULATOR} run {FAULTS_PER_PART} {part * SEEDS_PER_PART}"
            if self.matches(f"part{part}"):
                tests[f"part{part}"] = functools.partial(self.expect_pass, build, command)
        print(f"== faults: simulating {len(tests) * FAULTS_PER_PART}")
        self.run_all("faults", tests, CORES)

    def check_planted_texts(self) -> None:
        name = "PlantedBugs.StillFitTheSources"
        if self.matches(name):
            complaints = "\n".join(plant.outdated_texts())
            self.record(f"unit {name}", "some do not" if complaints else None, complaints, 0)

    def select(self, stage: Stage, program: Entry) -> Iterator[str]:
        for name in list_tests(program, self.pattern):
            suite = name.partition(".")[0]
            if stage.marker not in suite:
                continue
            if "AsRoot" in suite and os.geteuid() != 0:
                print(f"left out, as it needs root: {name}")
                continue
            yield name

    def run_stage(self, title: str, stage: Stage) -> None:
        print(f"== {title}: building in {stage.build.directory}/")
        tests = [(program, name) for program in build_programs(stage)
                 for name in self.select(stage, program)]
        if not tests and self.pattern == "*":
            raise StageError("there are no tests")
        print(f"== {title}: running {len(tests)} tests")
        calls: dict[str, Callable[[], Outcome]] = {}
        for program, name in tests:
            timeout = max(program["timeout"], SHORTEST_TIMEOUT) * stage.build.slowdown
            # Two programs may have tests of the same name.
            label = f"{name} in {program['name']}" if name in calls else name
            calls[label] = functools.partial(self.run_test, program, name, timeout)
        self.run_all(title, calls, stage.processes)

    def run_named(self, title: str) -> None:
        if title == "planted":
            return self.run_planted()
        if title == "faults":
            return self.run_faults()
        if title == "unit":
            self.check_planted_texts()
        self.run_stage(title, STAGES[title])

    def run_all(self, title: str, tests: dict[str, Callable[[], Outcome]], processes: int) -> None:
        pool = concurrent.futures.ThreadPoolExecutor(processes)
        try:
            names = {pool.submit(timed, test): f"{title} {name}" for name, test in tests.items()}
            for done in concurrent.futures.as_completed(names):
                self.record(names[done], *done.result())
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for process in list(self.running):
                stop(process)

    def record(self, name: str, fault: str | None, output: str, seconds: float) -> None:
        if fault:
            self.failures.append(f"{name}: {fault}")
            print(f"FAIL {name}: {fault}\n{output}")
        else:
            self.passed += 1
            print(f"ok   {name}" + (f" ({seconds:.0f} s)" if seconds >= 1 else ""))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tests/run", description=__doc__)
    known = [*STAGES, *LONG_STAGES, "long"]
    parser.add_argument("stages", nargs="*", metavar="STAGE",
                        help=f"{', '.join(known)}; by default {' '.join(DEFAULT_STAGES)}")
    parser.add_argument("--filter", default="*", metavar="PATTERN",
                        help="run only the tests that match, as with --gtest_filter")
    arguments = parser.parse_args()
    for name in arguments.stages:
        if name not in known:
            parser.error(f"there is no stage '{name}'; choose from {', '.join(known)}")
    arguments.stages = [stage for name in arguments.stages
                        for stage in (LONG_STAGES if name == "long" else [name])]
    return arguments


def main() -> int:
    arguments = parse_arguments()
    assert isinstance(sys.stdout, io.TextIOWrapper)
    sys.stdout.reconfigure(line_buffering=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Lets a clone at another path use what this one has compiled.
    os.environ.update(CCACHE_BASEDIR=str(ROOT), CCACHE_NOHASHDIR="1")
    runner = Runner(arguments.filter)
    for title in arguments.stages or DEFAULT_STAGES:
        try:
            runner.run_named(title)
        except (StageError, OSError) as error:
            runner.record(title, "could not run", str(error), 0)
        except KeyboardInterrupt:
            runner.record(title, "interrupted", "", 0)
            break
    if runner.passed == 0 and not runner.failures:
        runner.failures.append(f"no test matches {arguments.filter}")
    for failure in runner.failures:
        print(f"FAIL {failure}")
    print(f"{runner.passed} passed, {len(runner.failures)} failed")
    return 1 if runner.failures else 0


if __name__ == "__main__":
    sys.exit(main())
