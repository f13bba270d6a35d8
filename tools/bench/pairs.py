"""Compares two subjects in turn, so that a disk whose speed drifts favours neither."""

import statistics
from collections.abc import Callable
from typing import TypeVar

Subject = TypeVar("Subject")
Pair = tuple[float, float]


def in_turn(rounds: int, first: Subject, second: Subject,
            measure: Callable[[Subject], float]) -> list[Pair]:
    """They also take turns at going first."""
    pairs = []
    for number in range(rounds):
        if number % 2 == 0:
            pairs.append((measure(first), measure(second)))
        else:
            of_second = measure(second)
            pairs.append((measure(first), of_second))
    return pairs


def print_head(title: str, first: str, second: str) -> None:
    print(f"| {title} | {first} | {second} | Ratio | Its range |\n|---|--:|--:|--:|--:|")


def print_row(name: str, pairs: list[Pair]) -> None:
    """The ratio is the median of those of the pairs."""
    first, second = (statistics.median(column) for column in zip(*pairs))
    ratios = [pair[1] / pair[0] for pair in pairs]
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}" if len(pairs) > 1 else ""
    print(f"| {name} | {first:,.0f} | {second:,.0f} | {statistics.median(ratios):.2f} | {spread} |",
          flush=True)
