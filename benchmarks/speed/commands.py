"""Times each `jaxppg` command as a whole process, from its start to its exit."""

import functools
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed.inputs import Inputs, clips_of, config_flags
from benchmarks.speed.process import Process, run_jaxppg
from benchmarks.speed.timing import Timing

_OUT = "OUT"  # Stands for a new folder, so that no run resumes the one before.


class Command(NamedTuple):
    arguments: list[str | Path]
    input: str
    frames: int = 0


def _estimate(inputs: Inputs) -> Command:
    videos = inputs.videos()
    return Command(["estimate", *videos.files, "--out", _OUT], *videos.summary())


def _live(inputs: Inputs) -> Command:
    video, seconds = inputs.videos().files[0], inputs.pick(14, 40)
    arguments = ["live", "--file", video, f"--seconds={seconds}", "--json"]
    return Command(arguments, f"{seconds} s, played in real time")


def _synthesize(config: str, inputs: Inputs) -> Command:
    clips, frames, side = inputs.pick((1, 60, 128), (8, 300, 256))
    overrides = {"fps": 30, "duration_s": frames / 30, "width": side, "height": side}
    flags = config_flags(overrides | inputs.face_overrides(config))
    arguments = ["synthesize", f"--config={config}", f"--clips={clips}", "--out", _OUT, *flags]
    return Command(arguments, clips_of(clips, frames, f"{side}×{side}"), clips * frames)


def _on_dataset(arguments: list[str], inputs: Inputs) -> Command:
    videos = inputs.videos()
    flags = [f"--dataset={videos.dataset}", f"--data-dir={videos.data_dir}"]
    flags += [f"--subjects={subject}" for subject in videos.subjects]
    return Command([*arguments, *flags], *videos.summary())


def _run(inputs: Inputs) -> Command:
    flags = inputs.pick(["--config.tiny=true"], [])
    arguments = ["run", "--config=quickstart", "--workdir", _OUT, *flags]
    return Command(arguments, inputs.pick("`quickstart`, tiny", "`quickstart`"))


def _export(inputs: Inputs) -> Command:
    frames = inputs.pick(128, 1536)
    arguments = ["export", f"--frames={frames}", "--out", _OUT]
    return Command(arguments, f"PulseNet, for {frames:,} frames")


COMMANDS: dict[str, Callable[[Inputs], Command]] = {
    "estimate": _estimate,
    "live": _live,
    "synthesize": functools.partial(_synthesize, "portraits"),
    "synthesize_avatars": functools.partial(_synthesize, "avatars"),
    "prepare": functools.partial(_on_dataset, ["prepare"]),
    "evaluate": functools.partial(_on_dataset, ["evaluate", "--out", _OUT]),
    "run": _run,
    "export": _export,
}


def measure(name: str, inputs: Inputs, environment: Mapping[str, str]) -> Timing:
    """Runs a command twice. The second run finds the first's compiled programs, but no data."""
    command = COMMANDS[name](inputs)

    def run() -> Process:
        with tempfile.TemporaryDirectory() as scratch:
            arguments = [Path(scratch, "out") if x == _OUT else x for x in command.arguments]
            datasets = {"TFDS_DATA_DIR": str(Path(scratch, "datasets"))}
            return run_jaxppg(*arguments, environment={**environment, **datasets})

    first, again = run(), run()
    figures = (first.wall_s, again.wall_s, again.cpu_s, again.peak_mb)
    return Timing(command.input, command.frames, *figures)
