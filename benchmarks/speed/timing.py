"""A row of the table that `python -m benchmarks` prints."""

from typing import NamedTuple

HEADER = (
    "| Part | Input | First, s | Again, s | CPU, s | Frames a second | Memory, MB |\n"
    "|---|---|---|---|---|---|---|"
)


class Timing(NamedTuple):
    input: str
    frames: int  # How many video frames the work reads or makes. 0 where that means nothing.
    first_s: float  # With compilation.
    again_s: float
    cpu_s: float  # Of `again_s`'s run, over all threads and processes.
    peak_mb: float  # On the host.

    def row(self, part: str) -> str:
        figures = (self.first_s, self.again_s, self.cpu_s, self.frames / self.again_s, self.peak_mb)
        return f"| `{part}` | {self.input} | {' | '.join(map(_three_digits, figures))} |"


def _three_digits(value: float) -> str:
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}" if rounded else ""
