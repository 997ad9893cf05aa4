"""Shows that each network learns a life-size pulse: `python -m benchmarks.accuracy.learning`.

Each trains briefly on small crops of lossless synthetic clips, and is scored before and after on
people that it has not seen. The scores say nothing of how the networks rank, or of real video.
"""

import argparse
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxppg._core.records import Clip, CropSpec
from jaxppg.datasets.clipset import ClipSet
from jaxppg.datasets.pipeline import batches
from jaxppg.datasets.preparation import prepare
from jaxppg.datasets.source import Source
from jaxppg.evaluation.scoring import score_clips
from jaxppg.evaluation.summary import summarise
from jaxppg.methods.neural import NeuralMethod
from jaxppg.models.io.weights import Weights
from jaxppg.models.network import Network
from jaxppg.training.config import TrainConfig
from jaxppg.training.loop import train
from jaxppg.training.network_loss import NetworkLoss, initial_variables

CROP = CropSpec(32, 32)
EASY_CLIPS: dict[str, Any] = {
    "duration_s": 6.0,
    "height": 224,
    "width": 192,
    "codec": {"codecs": ("lossless",)},
    "pulse": {"rate_bpm": (50, 130)},
    "portrait": {"face_size": (0.8, 0.9), "activity": (0.1, 0.4)},
}
PEOPLE, TRAINING_PEOPLE = 40, 28


@dataclasses.dataclass(frozen=True)
class Trial:
    """One short run of one network."""

    network: str
    side_px: int
    chunk_frames: int
    steps: int
    learning_rate: float
    batch_size: int = 4
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    normalization: str | None = None

    def weights(self, variables: Any = None) -> Weights:
        """Returns `variables` as weights of the network at this trial's size."""
        return Weights(
            self.network,
            dict(self.options),
            variables,
            crop=CropSpec(self.side_px, self.side_px),
            chunk_frames=self.chunk_frames,
            normalization=self.normalization,
        )

    def sized_network(self) -> Network:
        """Returns the network at this trial's size."""
        return self.weights().trained_network()


TRIALS = (
    Trial("pulsenet", 32, 128, 150, 3e-3),
    Trial("physnet", 16, 32, 300, 3e-3, batch_size=2),
    Trial("physnet_2019", 16, 32, 300, 3e-3, batch_size=2),
    Trial("rtrppg", 8, 64, 450, 3e-3),
    Trial("deepphys", 16, 20, 360, 2e-3),
    Trial("tscan", 16, 20, 360, 2e-3),
    Trial("efficientphys", 16, 20, 360, 2e-3),
    Trial("physformer", 32, 32, 300, 3e-3, batch_size=2, options={"width": 32, "depth": 1}),
    Trial("factorizephys", 16, 32, 300, 3e-3, batch_size=2),
    # It has one label a chunk, and not one a frame, so it needs more steps.
    Trial("xippgnet", 16, 50, 900, 3e-3, 8, {"momentum": 0.9, "middle_blocks": 0}),
)
# tests/models/test_toolbox_learning.py has the tiny form of these.
LATER_TRIALS = (
    Trial("rhythmformer", 16, 64, 300, 5e-3, options={"width": 32, "depth": 1}),
    Trial("physmamba", 16, 32, 300, 3e-3, batch_size=2),
    Trial("ibvpnet", 16, 32, 300, 1e-3, batch_size=2, options={"squeeze_time": False}),
    Trial("bigsmall", 32, 30, 300, 2e-3),
)
# The same run on the input that the network's authors use.
ON_RAW_FRAMES = (Trial("rtrppg", 8, 64, 450, 3e-3, normalization="original"),)


def learn(
    trial: Trial, chunks: Iterable[Mapping[str, np.ndarray]], unseen: Sequence[Clip]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the scores on `unseen`, before and after training on batches of `chunks`."""
    network = trial.sized_network()
    config = TrainConfig(steps=trial.steps, learning_rate=trial.learning_rate, average_decay=0.9)
    untrained = initial_variables(network, trial.options, seed=0)
    small = ({**batch, "frames": _shrink(batch["frames"], trial.side_px)} for batch in chunks)
    trained = train(NetworkLoss(network, trial.options), untrained, small, config).variables
    clips = [dataclasses.replace(c, frames=_shrink(c.frames, trial.side_px)) for c in unseen]

    def score(variables: Any) -> dict[str, Any]:
        return summarise(score_clips(NeuralMethod(trial.weights(variables)), clips))

    return score(untrained), score(trained)


def _shrink(frames: np.ndarray, side_px: int) -> np.ndarray:
    """Averages areas, so that one prepared set serves every size."""
    step = frames.shape[-2] // side_px
    cells = [frames[..., row::step, column::step, :] for row, column in np.ndindex(step, step)]
    return np.mean(cells, 0, np.float32).astype(frames.dtype)


def print_table(trials: Iterable[Trial], clips: ClipSet) -> None:
    """Runs each trial on the first people in `clips`, and prints its scores on the others."""
    training = clips[:TRAINING_PEOPLE]
    unseen = [clip for clip in clips[TRAINING_PEOPLE:] if clip.subject not in training.subjects]
    guess_bpm = np.median([info.heart_rate_bpm for info in training.infos])
    guess_mae = np.mean([abs(clip.heart_rate_bpm.mean() - guess_bpm) for clip in unseen])
    print(f"On {len(unseen)} unseen people, the median rate has an MAE of {guess_mae:.1f} bpm.\n")
    print("| Network | Input | Crop | Steps | MAE before, bpm | After | SNR before, dB | After |")
    print("|---|---|---|---|---|---|---|---|")
    for trial in trials:
        network = trial.sized_network()
        chunks = batches(
            [training],
            chunk_frames=trial.chunk_frames,
            fps=network.fps,
            batch_size=trial.batch_size,
            seed=0,
            stretch=(0.8, 1.25),
            extra_labels=network.extra_labels,
        )
        scores = learn(trial, chunks, unseen)
        cells = [f"{score[name]:.1f}" for name in ("mae_bpm", "snr_db") for score in scores]
        row = [trial.network, network.normalization, str(trial.side_px), str(trial.steps), *cells]
        print(f"| {' | '.join(row)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", help="by default, all")
    parser.add_argument("--faces-dir", help="photographs to animate, in place of avatars' stills")
    args = parser.parse_args()
    faces = {"faces_dir": args.faces_dir} if args.faces_dir else {"stills": PEOPLE}
    clips = prepare(
        Source(overrides=EASY_CLIPS | {"portrait": EASY_CLIPS["portrait"] | faces}, clips=PEOPLE),
        CROP,
    )
    trials = (*TRIALS, *LATER_TRIALS, *ON_RAW_FRAMES)
    print_table([t for t in trials if not args.networks or t.network in args.networks], clips)


if __name__ == "__main__":
    main()
