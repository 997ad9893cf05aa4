"""Checks that online clips are like stored ones, and measures the tracker's errors for them.

python -m benchmarks.synthesis.online_checks pulse [--config NAME] [--faces DIR]
python -m benchmarks.synthesis.online_checks tracker [--faces DIR]

`tracker` prints the constants of jaxppg/synth/tracker_model.py. It uses only synthetic clips,
whose true head pose is known.
"""

import argparse

import jax
import numpy as np
from scipy.signal import lfilter

from jaxppg import load_method, signals, synth
from jaxppg.faces.crop import crop_frames
from jaxppg.faces.tracker import Tracker
from jaxppg.synth.tracker_model import LAG_S

_AXES = {"right": (0, 3), "down": (1, 4), "log size": (2, 4), "roll": (5, 3)}  # Own pose, turn.


def check_pulse(name: str, overrides: dict, clips: int) -> None:
    """Prints how often POS finds the rate, and the pulse's depth, in stored and online clips."""
    overrides = overrides | {"height": 160, "width": 160, "portrait.stills": clips}
    config, pos = synth.synth_config(name, overrides), load_method("pos")
    bank = synth.face_bank(config, count=clips, crop=pos.crop)

    def stored(index: int) -> tuple:
        clip = synth.make_clip(config, index)
        frames = np.stack([crop.pixels for crop in crop_frames(clip.frames(), pos.crop)])
        return frames, clip.labels["pulse"], clip.labels["heart_rate_bpm"]

    def online(seed: int) -> tuple:
        return jax.device_get(synth.sample_clip(jax.random.key(seed), bank, config))[:3]

    for make, count in ((stored, clips), (online, 4 * clips)):
        found, depths = [], []
        for frames, pulse, rate_bpm in map(make, range(count)):
            times_s = np.arange(len(frames)) / config.fps
            read = pos.predict(frames, times_s, np.ones(len(frames), bool)).pulse
            found.append(abs(signals.peak_rate_bpm(read, config.fps) - rate_bpm.mean()) < 5)
            depths.append(_depth(frames, pulse, config.fps))
        print(
            f"{make.__name__}: POS is within 5 bpm in {sum(found)} of {count} clips; "
            f"the median pulse is {100 * np.median(depths):.3f}% of green over red"
        )


def _depth(frames: np.ndarray, pulse: np.ndarray, fps: float) -> float:
    """Returns the change of green over red in the crop's middle, for a pulse of 1."""
    quarter = frames.shape[1] // 4
    trace = frames[:, quarter:-quarter, quarter:-quarter].mean((1, 2)).T
    red, green, _ = signals.bandpass(trace / trace.mean(1, keepdims=True), fps)
    return -np.polyfit(signals.bandpass(pulse, fps), green - red, 1)[0]


def check_tracker(overrides: dict, clips: int) -> None:
    """Prints the tracker's errors against the head's true pose, in face sizes and radians."""
    overrides = overrides | {"codec.resaved_share": 0.0, "codec.codecs": ["h264"]}
    config = synth.synth_config("training_lively", overrides)
    measured = [found for index in range(clips) if (found := _tracked(config, index))]
    tracks, poses = map(np.array, zip(*measured, strict=True))
    pull, lagged = 1 - np.exp(-1 / (config.fps * LAG_S)), poses - poses[:, :1]
    for _ in range(2):
        lagged = lfilter([pull], [1, pull - 1], lagged, axis=1)
    uncorrected = poses - poses[:, :1] - lagged
    for axis, (name, (own, turn)) in enumerate(_AXES.items()):
        error = tracks[..., axis] - poses[..., own]
        line = np.polyfit(poses[..., turn].mean(1), error.mean(1), 1)
        spread = np.std(error.mean(1) - np.polyval(line, poses[..., turn].mean(1)))
        causes = np.stack([uncorrected[..., own], uncorrected[..., turn], poses[..., turn]], -1)
        changes = np.diff(causes, axis=1).reshape(-1, 3)
        shares = np.linalg.lstsq(changes, np.diff(error).ravel())[0]
        steps = np.diff(error - causes @ shares).std(1)
        print(
            f"{name}: turn shift {line[0]:.2f}, bias {line[1]:.4f} ± {spread:.4f}, "
            f"missed motion {shares[0]:.3f}, missed turn {shares[1]:.3f}, "
            f"jitter step {np.median(steps):.5f}, log spread {np.log(steps).std():.2f}"
        )


def _tracked(config: synth.SynthConfig, index: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Returns a clip's track [T, 4] and true pose [T, 6], unless the tracker lost the face."""
    clip, tracker = synth.make_clip(config, index), Tracker()
    faces = [face for face in map(tracker.update, clip.frames()) if face]
    if len(faces) < config.frames:
        return None
    portrait = jax.device_get(clip._scene.light.args[0])
    face_pixels, middle = portrait.scene.face_pixels, np.array([config.width, config.height]) / 2
    track = [
        [*(face.centre + 0.5 - middle) / face_pixels, np.log(face.size / face_pixels[1]), face.roll]
        for face in faces
    ]
    return np.array(track), portrait.moments.motion.pose


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=("pulse", "tracker"))
    parser.add_argument("--config", default="portraits", help="the synthesis config, for `pulse`")
    parser.add_argument("--faces", help="a folder of photographs (default: stills of avatars)")
    parser.add_argument("--clips", type=int, default=20, help="how many stored clips")
    args = parser.parse_args()
    overrides = {"duration_s": 10.0, "portrait.faces_dir": args.faces}
    if args.check == "pulse":
        check_pulse(args.config, overrides, args.clips)
    else:
        check_tracker(overrides, args.clips)


if __name__ == "__main__":
    main()
