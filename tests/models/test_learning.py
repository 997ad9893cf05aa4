"""Each published network learns in the training loop: `benchmarks.accuracy.learning`, but tiny.

The people here are patterns of colour, which cost nothing to make. RTrPPG gets a pulse of life size
in a picture 300 times as strong. The other networks get a stronger one, to save steps.
"""

import dataclasses

import numpy as np
import pytest

from benchmarks.accuracy.learning import TRIALS, learn
from jaxppg._core.records import Clip

# physnet_2019 has no part that physnet and rtrppg do not test. The quickstart trains pulsenet.
TESTED = [trial for trial in TRIALS if trial.network not in ("physnet_2019", "pulsenet")]


def person(rng, frames, trial):
    network, side_px = trial.sized_network(), trial.side_px
    times_s, rate_bpm = np.arange(frames) / network.fps, rng.uniform(50, 130)
    pulse = np.sin(2 * np.pi * (rate_bpm / 60 * times_s + rng.random()))
    across = np.linspace(-1, 1, side_px)
    shading = 1 + 0.1 * np.sin(rng.normal() * across[:, None] + rng.normal() * across)
    skin = rng.uniform(0.7, 1) * np.array([0.7, 0.5, 0.4]) * shading[..., None]
    size, noise = 1.0, 0.002
    if trial.network == "rtrppg":
        size, noise = 0.02, 0.0005  # About 0.0004 in green, as in real video.
        skin = skin * rng.uniform(0.5, 1.3, (side_px, side_px, 1))
    video = skin * (1 - size * pulse[:, None, None, None] * [0.02, 0.1, 0.04])
    if network.output != "rate":
        # An untrained network may pass the pulse, unless a stronger flicker hides it.
        flicker = np.sin(2 * np.pi * (rng.uniform(0.8, 2.5) * times_s + rng.random()))
        video *= 1 + 0.15 * size * flicker[:, None, None, None]
    video += noise * rng.standard_normal(video.shape, np.float32)
    has_face, rates_bpm = np.ones(frames, bool), np.full(frames, rate_bpm)
    name = f"{rate_bpm:.3f}"
    return Clip(name, name, video.astype(np.float32), times_s, has_face, pulse, rates_bpm, {})


def chunks(trial):
    rng = np.random.default_rng(0)
    while True:
        clips = [person(rng, trial.chunk_frames, trial) for _ in range(trial.batch_size)]
        yield {
            "frames": np.uint16([65535 * clip.frames for clip in clips]),
            "pulse": np.float32([clip.pulse for clip in clips]),
            "heart_rate_bpm": np.float32([clip.heart_rate_bpm[0] for clip in clips]),
        }


@pytest.mark.slow
@pytest.mark.parametrize("trial", TESTED, ids=lambda trial: trial.network)
def test_a_short_run_ends_better_than_it_began_on_unseen_people(trial):
    trial = dataclasses.replace(trial, steps=trial.steps // 9)
    rng = np.random.default_rng(1)
    unseen = [person(rng, 150, trial) for _ in range(8)]
    before, after = learn(trial, chunks(trial), unseen)
    if trial.sized_network().output == "rate":
        # The best constant guess, since learning the mean rate is no achievement.
        rates_bpm = np.array([clip.heart_rate_bpm[0] for clip in unseen])
        assert after["mae_bpm"] < 0.7 * abs(rates_bpm - np.median(rates_bpm)).mean()
    else:
        assert after["mae_bpm"] < before["mae_bpm"] / 3
