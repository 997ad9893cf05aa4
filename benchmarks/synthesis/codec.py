"""Compares the codec in JAX with x264 on the same clips, and fits its constants.

python -m benchmarks.synthesis.codec --fit        # Prints a `CodecFit`, from the training people.
python -m benchmarks.synthesis.codec --plot FILE  # Compares, on the test people.

Each clip is tracked once, before compression, so both codecs' crops show the same places.
"""

import argparse
import dataclasses
import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import jaxppg
from jaxppg._core.files import atomic_path, cache_dir
from jaxppg._core.hashing import digest
from jaxppg.faces.crop import Cropper, crop_frames
from jaxppg.methods.classical.projections import pos
from jaxppg.signals.filters import bandpass
from jaxppg.signals.metrics import snr_db
from jaxppg.synth import h264
from jaxppg.synth.codec import PRESETS, EncoderSettings
from jaxppg.synth.planes import to_frames, to_planes
from jaxppg.synth.versions import GENERATOR_VERSION
from jaxppg.video.encode import Encoding, reencode

FPS = 30.0
CROP = jaxppg.CropSpec()
CRFS = (6, 12, 16, 20, 24, 28)
SETTINGS = [
    *itertools.product(("medium", "veryfast"), CRFS),
    *itertools.product(("superfast",), (16, 24)),
]
CLIPS = {
    "duration_s": 10.0,
    "pulse": {
        "absent": 0.0,
        "strength": (0.008, 0.022),
        "kde_rates_bpm": (),
        "rate_bpm": (55, 130),
    },
    "portrait": {"skin_type": (0.7, 4.0), "face_size": (0.7, 0.95), "hand_share": 0.0},
    "camera": {"beat_share": 0.0},
    "codec": {"codecs": ("h264",), "resaved_share": 0.0},
}


def recordings(split: str, count: int, faces_dir: str | None) -> dict[str, np.ndarray]:
    """Crops of each clip before compression and after x264 at each setting, with its labels."""
    config = jaxppg.synth_config("training_portraits", {**CLIPS, "portrait.faces_dir": faces_dir})
    clips = []
    for index in range(count):
        key = digest([GENERATOR_VERSION, dataclasses.asdict(config), SETTINGS, split, index])
        path = cache_dir() / "benchmarks" / f"codec-{key}.npz"
        if not path.exists():
            with atomic_path(path) as scratch:
                np.savez(scratch, **_record(jaxppg.make_clip(config, index, split)))
        clips.append(dict(np.load(path)))
    tracked = [clip for clip in clips if clip]
    return {name: np.stack([clip[name] for clip in tracked]) for name in tracked[0]}


def _record(clip) -> dict:
    frames = list(clip.unsaved_frames())
    crops = list(crop_frames(frames, CROP))
    faces = [crop.face for crop in crops]
    if None in faces:
        return {}

    def through_x264(preset: str, crf: int) -> np.ndarray:
        saved = reencode(frames, FPS, Encoding("h264", crf, preset))
        return np.stack(list(map(Cropper(CROP), saved, faces)))

    return {
        "clean": np.stack([crop.pixels for crop in crops]),
        "x264": np.stack([through_x264(*setting) for setting in SETTINGS]),
        "motion": np.float32([face.centre for face in faces]),
        "scale": CROP.scale * faces[0].size / CROP.height,
        "pulse": clip.labels["pulse"],
        "rate_bpm": np.mean(clip.labels["heart_rate_bpm"]),
    }


def patches(crops):
    """The mean Y, U and V of the 4 x 4 patches in the middle of the face, [..., T, 16, 3]."""
    yuv = jnp.stack(to_planes(crops[..., 8:24, 8:24, :]), -1)
    lead = yuv.shape[:-3]
    return yuv.reshape(*lead, 4, 4, 4, 4, 3).mean((-4, -2)).reshape(*lead, 16, 3)


def modelled(data: dict[str, np.ndarray]):
    """A function from a `CodecFit` to `patches` of every clip and setting."""
    scale = float(np.mean(data["scale"]))

    @jax.jit
    def run(fit, clean, motion):
        presets = jnp.array([PRESETS.index(preset) for preset, _ in SETTINGS])
        crfs = jnp.array([float(crf) for _, crf in SETTINGS])

        def one_clip(inputs):
            key, frames, motion = inputs

            def one_setting(setting):
                own_key, preset, crf = setting
                settings = EncoderSettings(0, preset, crf, 250)
                encoder = h264.Encoder(
                    own_key, settings, frames.shape[1:3], FPS, scale, motion, fit
                )
                _, saved = encoder(encoder.start(), to_planes(frames), jnp.arange(len(frames)))
                return patches(to_frames(saved).clip(0, 1))

            return jax.lax.map(one_setting, (jax.random.split(key, len(crfs)), presets, crfs))

        return jax.lax.map(
            one_clip, (jax.random.split(jax.random.key(0), len(clean)), clean, motion)
        )

    return lambda fit: np.asarray(run(fit, data["clean"], data["motion"]))


def statistics(saved: np.ndarray, clean: np.ndarray, pulse: np.ndarray) -> dict[str, np.ndarray]:
    """For each clip, setting and plane: the share of the pulse kept, and the noise added."""
    saved, clean = (bandpass(np.moveaxis(x, -3, -1), FPS) for x in (saved, clean[:, None]))
    pulse = bandpass(pulse, FPS)[:, None, None, None]
    pulse /= np.linalg.norm(pulse, axis=-1, keepdims=True)
    depth, lost = ((x * pulse).sum(-1, keepdims=True) for x in (clean, saved - clean))
    noise = saved - clean - lost * pulse
    depth, lost = depth.mean((2, 4)), lost.mean((2, 4))
    return {
        # Pooled over clips: one clip's pulse is too faint to give a ratio.
        "kept": 1 + (lost * depth).sum(0) / (depth**2).sum(0),
        "patch_noise": np.sqrt((noise**2).mean((2, 4))),
        "face_noise": np.sqrt((noise.mean(2) ** 2).mean(-1)),
    }


def fit_constants(data: dict[str, np.ndarray]) -> h264.CodecFit:
    clean, model = np.asarray(patches(data["clean"])), modelled(data)
    wanted = statistics(np.asarray(patches(data["x264"])), clean, data["pulse"])
    start = np.array(h264.X264)
    # The QPs move by sums, and the other constants by factors, which keeps them above zero.
    is_qp = np.array(["qp" in name and "slope" not in name for name in h264.X264._fields])

    def constants(x: np.ndarray) -> h264.CodecFit:
        return h264.CodecFit(*np.where(is_qp, start + 6 * x, start * np.exp(x)).tolist())

    def residuals(x: np.ndarray) -> np.ndarray:
        got = statistics(model(constants(x)), clean, data["pulse"])
        kept = 3 * len(clean) ** 0.5 * (got["kept"] - wanted["kept"])
        noise = [np.log(got[name] / wanted[name]) for name in ("patch_noise", "face_noise")]
        return np.concatenate([part.ravel() for part in (kept, *noise, x)])

    def slopes(x: np.ndarray) -> np.ndarray:  # Long steps, since quantisation is not smooth.
        return scipy.optimize.approx_fprime(x, residuals, 0.12)

    found = scipy.optimize.least_squares(residuals, np.zeros(len(start)), slopes, max_nfev=7)
    return h264.CodecFit(*(round(value, 3) for value in constants(found.x)))


def pos_snr_db(saved: np.ndarray, rates_bpm: np.ndarray) -> np.ndarray:
    """The SNR of POS in the middle of the face, for each clip and setting."""
    colours = np.asarray(to_frames(tuple(np.moveaxis(saved.mean(-2), -1, 0))), float)
    return np.array(
        [
            [snr_db(bandpass(pos(rgb, FPS), FPS), FPS, rate) for rgb in clip]
            for clip, rate in zip(colours, rates_bpm, strict=True)
        ]
    )


def compare(data: dict[str, np.ndarray], plot: Path | None) -> None:
    clean = np.asarray(patches(data["clean"]))
    saved = {"x264": np.asarray(patches(data["x264"])), "JAX": modelled(data)(h264.X264)}
    measures = {}
    for name, values in saved.items():
        found = statistics(values, clean, data["pulse"])
        measures[name] = {
            "SNR of POS (dB)": pos_snr_db(values, data["rate_bpm"]).mean(0),
            "Share of the pulse kept, luma": found["kept"][:, 0],
            "Noise added to a patch's luma (levels)": found["patch_noise"][..., 0].mean(0),
        }
    print(f"{len(clean)} clips. Settings:", SETTINGS)
    for label, name in itertools.product(measures["x264"], measures):
        print(f"{label}, {name}:", measures[name][label].round(2).tolist())
    gap = np.abs(measures["JAX"]["SNR of POS (dB)"] - measures["x264"]["SNR of POS (dB)"])
    print(f"The SNRs differ by {gap.mean():.1f} dB on average, and by {gap.max():.1f} at most.")
    if plot:
        _plot(measures, plot)


def _plot(measures: dict[str, dict[str, np.ndarray]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, label in zip(figure.subplots(1, 3), measures["x264"], strict=True):
        for (name, style), (preset, colour) in itertools.product(
            {"x264": "o-", "JAX": "s--"}.items(), {"medium": "C0", "veryfast": "C1"}.items()
        ):
            values = [measures[name][label][SETTINGS.index((preset, crf))] for crf in CRFS]
            axes.plot(CRFS, values, style, color=colour, markersize=4, label=f"{name}, {preset}")
        axes.set(xlabel="CRF", title=label, xticks=CRFS)
        axes.title.set_fontsize(10)
        axes.grid(alpha=0.3)
    figure.axes[0].legend(fontsize=8)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fit", action="store_true", help="fit the constants, and print them")
    parser.add_argument("--clips", type=int, default=5)
    parser.add_argument("--faces", help="a folder of photographs (default: stills of avatars)")
    parser.add_argument("--plot", type=Path)
    args = parser.parse_args()
    if args.fit:
        print(fit_constants(recordings("train", args.clips, args.faces)))
    else:
        compare(recordings("test", args.clips, args.faces), args.plot)


if __name__ == "__main__":
    main()
