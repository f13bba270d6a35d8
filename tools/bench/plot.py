"""Plots for the documentation."""

import shutil
import subprocess


def draw(name: str, rows: list[str], commands: list[str]) -> None:
    """Writes an SVG file in the working directory. gnuplot's commands find the rows in $data."""
    if shutil.which("gnuplot") is None:
        print(f"With gnuplot installed, this would also draw {name}.\n")
        return
    script = ["$data << END", *rows, "END",
              f"set terminal svg size 800,480 background 'white'; set output '{name}'", *commands]
    subprocess.run(["gnuplot"], input="\n".join(script), text=True, check=True)
    print(f"Drew {name}.\n")
