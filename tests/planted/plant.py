"""Builds a test program with one bug in it, and leaves the sources and the build as they are."""

import dataclasses
import json
import shlex
import subprocess
import tomllib
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TABLE = Path(__file__).with_name("bugs.toml")


class PlantError(Exception):
    pass


@dataclasses.dataclass(frozen=True)
class Bug:
    """An entry of bugs.toml, whose head explains the fields."""

    name: str
    file: str
    text: str
    replacement: str
    caught_by: str = "tests/sim/simulate run 3000"

    @property
    def program(self) -> str:
        return self.caught_by.split()[0]

    @property
    def arguments(self) -> list[str]:
        return self.caught_by.split()[1:]

    def faulty_source(self) -> str:
        path = ROOT / self.file
        source = path.read_text() if path.exists() else ""
        if source.count(self.text) != 1:
            raise PlantError(f"{self.name}: its text occurs {source.count(self.text)} times in "
                             f"{self.file}, not once; update {TABLE.relative_to(ROOT)}")
        return source.replace(self.text, self.replacement)


def load_bugs() -> list[Bug]:
    return [Bug(name, **fields) for name, fields in tomllib.loads(TABLE.read_text()).items()]


def outdated_texts() -> list[str]:
    """A complaint for each bug that can no longer be planted. It builds nothing."""
    complaints = []
    for bug in load_bugs():
        try:
            bug.faulty_source()
        except PlantError as error:
            complaints.append(str(error))
    return complaints


def run_tool(command: Sequence[str], build: Path) -> str:
    result = subprocess.run(command, cwd=build, capture_output=True, text=True, errors="replace")
    if result.returncode != 0:
        raise PlantError(f"{shlex.join(command)} failed\n{result.stdout}{result.stderr}")
    return result.stdout


def with_values(command: Sequence[str], values: dict[str, Path]) -> list[str]:
    """The command, with another word after each of these options."""
    return [str(values.get(before, word)) for before, word in zip(["", *command], command)]


def compile_command(build: Path, file: str) -> list[str]:
    for entry in json.loads((build / "compile_commands.json").read_text()):
        if (build / entry["file"]).resolve() == ROOT / file:
            return shlex.split(entry["command"])
    raise PlantError(f"{file} is not compiled in {build}; a bug must lie in a .cc file")


def build_with(bug: Bug, build: Path, scratch: Path) -> Path:
    """Returns the bug's program, made in `scratch`. The sound one must be up to date in `build`."""
    source, faulty, program = scratch / "faulty.cc", scratch / "faulty.o", scratch / "program"
    source.write_text(bug.faulty_source())
    places = {"-c": source, "-o": faulty, "-MQ": faulty, "-MF": scratch / "faulty.d"}
    # A bug may well leave a variable unused.
    run_tool([*with_values(compile_command(build, bug.file), places), "-w"], build)

    link = shlex.split(run_tool(["ninja", "-t", "commands", "-s", bug.program], build))
    # The faulty object comes before the libraries, so the linker has no need of the sound one.
    link.insert(link.index("-o"), str(faulty))
    run_tool(with_values(link, {"-o": program}), build)
    return program
