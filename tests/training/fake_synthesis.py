"""Stands in for online synthesis, which is slow to compile, where only its plumbing is tested."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg.synth import FaceBank, OnlineClip
from jaxppg.synth.pool import Pool


def face_bank(config, *, count=None, split="train", crop):
    colours = Pool.of([np.float32([0.6, 0.5, 0.4])])
    motions = colours if config and config.portrait.driving_videos else None
    return FaceBank(
        np.zeros(1, np.float32), crop, (f"fake-{split}",), portraits=colours, motions=motions
    )


def sample_mix(key, mix, source, *, frames, fps=30.0):
    """A flat colour that darkens in green with a sine at the config's rate."""
    bank, (low, high) = mix.bank, jnp.asarray(mix.ranges.pulse.rate_bpm)[source]
    share, start = jax.random.uniform(key, (2,))
    rate_bpm = low + share * (high - low)
    phase = start + rate_bpm / 60 * jnp.arange(frames) / fps
    pulse = jnp.sin(2 * jnp.pi * phase)
    colours = bank.portraits.items[0] - 0.01 * pulse[:, None] * np.float32([0, 1, 0])
    shape = (frames, bank.crop.height, bank.crop.width, 3)
    video = jnp.broadcast_to(colours[:, None, None], shape)
    return OnlineClip(video, pulse, jnp.full(frames, rate_bpm), phase, -pulse, True, 0.01, 2, 0)


def install(set_attribute=setattr):
    from jaxppg.experiments import data
    from jaxppg.experiments.stages import samples
    from jaxppg.training import batches

    set_attribute(data, "face_bank", face_bank)
    set_attribute(samples, "sample_mix", sample_mix)
    set_attribute(batches, "sample_mix", sample_mix)
