"""The stage that pictures a synthetic set for the report."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import jax
import numpy as np

from jaxppg._core.jit import compiled
from jaxppg._core.records import CropSpec
from jaxppg.datasets import synthetic
from jaxppg.datasets.recording import Recording
from jaxppg.datasets.source import Source
from jaxppg.experiments.data import OnlineSet
from jaxppg.experiments.stages.stage import Stage
from jaxppg.faces.crop import crop_frames
from jaxppg.synth.config import synth_config
from jaxppg.synth.mix import Mix, mix_of
from jaxppg.synth.online import sample_mix

TILE_PX = 160
MOST_TILES = 6
_ONLINE_FRAMES = 16
CLIPS_A_TILE = 4  # A tile is synthesised again, which should cost little beside the set itself.


def sample_picture(workdir: Path, source: Source, crop: CropSpec) -> bytes:
    """Returns a PNG of a stored set's first few people."""
    firsts = synthetic.find(source)[
        :: synth_config(source.synth, source.overrides).clips_per_person
    ]
    shown = firsts[: np.clip(source.clips // CLIPS_A_TILE, 1, MOST_TILES)]
    inputs = {"clips": [recording.fingerprint() for recording in shown], "crop": vars(crop)}
    stage = Stage(workdir, "samples", inputs)
    stage.ensure(lambda folder: _write_stored(folder / "samples.png", shown, crop))
    return (stage.path / "samples.png").read_bytes()


def online_picture(workdir: Path, online: OnlineSet) -> bytes:
    """Returns a PNG of one frame from each of a few online clips, as the network gets them."""
    stage = Stage(workdir, "samples", {"online": online.key, "crop": vars(online.bank.crop)})
    stage.ensure(lambda folder: _write_online(folder / "samples.png", online))
    return (stage.path / "samples.png").read_bytes()


def _write_online(path: Path, online: OnlineSet) -> None:
    mix = mix_of([online.config], [online.bank])
    frames = [
        np.asarray(compiled(_last_frame, seldom_run=True)(seed, mix))
        for seed in range(2 * MOST_TILES)
    ]
    tiles = [_tile(cv2.convertScaleAbs(frame, alpha=255), cv2.INTER_NEAREST) for frame in frames]
    _write_sheet(path, list(zip(tiles[::2], tiles[1::2], strict=True)))


def _last_frame(seed: int, mix: Mix) -> jax.Array:
    return sample_mix(jax.random.key(seed), mix, 0, frames=_ONLINE_FRAMES).frames[-1]


def _write_stored(path: Path, recordings: Sequence[Recording], crop: CropSpec) -> None:
    columns = []
    for recording in recordings:
        frame = next(recording.frames())
        face = cv2.convertScaleAbs(next(crop_frames([frame], crop)).pixels, alpha=255)
        columns.append([_tile(frame.rgb(), cv2.INTER_AREA), _tile(face, cv2.INTER_NEAREST)])
    _write_sheet(path, columns)


def _write_sheet(path: Path, columns: Sequence[Sequence[np.ndarray]]) -> None:
    sheet = np.hstack([np.vstack(column) for column in columns])
    path.write_bytes(cv2.imencode(".png", sheet[..., ::-1])[1].tobytes())


def _tile(rgb: np.ndarray, interpolation: int) -> np.ndarray:
    scale = TILE_PX / max(rgb.shape[:2])
    height, width = (max(1, round(side * scale)) for side in rgb.shape[:2])
    tile = np.full((TILE_PX + 4, TILE_PX + 4, 3), 255, np.uint8)
    top, left = (TILE_PX + 4 - height) // 2, (TILE_PX + 4 - width) // 2
    resized = cv2.resize(rgb, (width, height), interpolation=interpolation)
    tile[top : top + height, left : left + width] = resized
    return tile
