"""`python -m benchmarks` covers every command, and prints its table."""

import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.__main__ import chosen_parts
from benchmarks.speed import commands
from benchmarks.speed.timing import Timing
from jaxppg.cli.main import COMMANDS


def test_every_command_is_timed():
    assert set(COMMANDS) <= set(commands.COMMANDS)


def test_a_part_is_chosen_by_its_group_or_its_name():
    assert chosen_parts(["estimate"]) == [("commands", "estimate"), ("calls", "estimate")]
    assert chosen_parts(["calls.live", "export"]) == [("commands", "export"), ("calls", "live")]
    assert len(chosen_parts(["commands"])) == len(commands.COMMANDS)
    with pytest.raises(ValueError, match="calls.export"):
        chosen_parts(["live", "calls.export"])


def test_a_row_has_three_digits_and_no_rate_without_frames():
    timing = Timing("a clip", 9000, 12.345, 0.0123456, 0.5, 1234.5)
    assert timing.row("x") == "| `x` | a clip | 12.3 | 0.0123 | 0.5 | 729,000 | 1,230 |"
    assert timing._replace(frames=0).row("x").endswith("| 0.5 |  | 1,230 |")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs the module `resource`")
def test_a_call_is_measured_in_a_process_of_its_own():
    command = [sys.executable, "-m", "benchmarks", "predict_pos", "--size=small"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1].startswith("| `calls.predict_pos` | 1 × 300 frames")
