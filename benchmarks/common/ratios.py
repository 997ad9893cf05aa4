"""What a speed benchmark gives back, and how it is shown."""

import dataclasses
from collections.abc import Iterable


class Unavailable(Exception):
    """A peer or an input is missing, or a process failed. The message says which."""


@dataclasses.dataclass(frozen=True)
class Ratio:
    """One measured figure, with its target."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "x"
    detail: str = ""  # The measurements behind it.

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)

    def __str__(self) -> str:
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = ", ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)
        verdict = f" ({target}: {'met' if self.met else 'MISSED'})" if target else ""
        value = f"{self.value:.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        detail = f"\n    {self.detail}" if self.detail else ""
        return f"{self.name}: {value} {self.unit}{verdict}{detail}"


def print_ratios(ratios: Iterable[Ratio]) -> None:
    for ratio in ratios:
        print(ratio, flush=True)
