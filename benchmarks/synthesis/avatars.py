"""Avatar synthesis beside Blender's Cycles, at 128×128.

python -m benchmarks.synthesis.avatars [--quick] [--keep DIR]

Our time is for whole clips, each of a new person, through camera and codec, once compiled. Cycles'
is for one frame of the same body mesh, posed alike, with subsurface scattering and 64 samples.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

from benchmarks.common.ratios import Ratio, Unavailable, print_ratios
from jaxppg.synth.avatar.body import rig
from jaxppg.synth.avatar.render.figure import EYES
from jaxppg.synth.avatar.render.renderer import posed_vertices
from jaxppg.synth.avatar.scene import direct
from jaxppg.synth.config import SynthConfig, synth_config
from jaxppg.synth.pulse import sample_pulse
from jaxppg.synth.stored import make_clip

SIDE = 128


def measure(quick: bool = False, keep: Path | None = None) -> list[Ratio]:
    blender = shutil.which("blender")
    if blender is None:
        raise Unavailable("Blender is not on the PATH. On Debian: apt-get install blender")
    config = synth_config("avatars", {"height": SIDE, "width": SIDE})
    next(make_clip(config, 0).frames())
    start, cpu_start = time.perf_counter(), time.process_time()
    frames = sum(
        1 for index in range(1, 3 if quick else 9) for _ in make_clip(config, index).frames()
    )
    ours_s, ours_cpu_s = (
        (time.perf_counter() - start) / frames,
        (time.process_time() - cpu_start) / frames,
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_gb = peak / (2**30 if sys.platform == "darwin" else 2**20)
    with tempfile.TemporaryDirectory() as scratch:
        cycles = _time_cycles(blender, config, keep or Path(scratch), frames=1 if quick else 3)
    detail = (
        f"ours {1e3 * ours_s:.1f} ms ({1 / ours_s:.0f} frames/s), Cycles {cycles['wall_s']:.2f} s; "
        f"in CPU time, {1e3 * ours_cpu_s:.1f} ms and {cycles['cpu_s']:.2f} s"
    )
    return [
        Ratio(
            "An avatar's frame, against Cycles",
            cycles["wall_s"] / ours_s,
            at_least=200,
            detail=detail,
        ),
        Ratio("Avatar synthesis, peak memory", peak_gb, at_most=4, unit="GB"),
    ]


def _time_cycles(blender: str, config: SynthConfig, folder: Path, frames: int) -> dict[str, float]:
    key = jax.random.key(0)
    body = sample_pulse(key, config.pulse, config.frames, config.fps)
    stage, moments, *_ = direct(
        key, config.avatar, body, person=1, fps=config.fps, size=(SIDE, SIDE)
    )
    geometry, camera = stage.geometry, stage.camera

    @jax.jit
    def positions(poses: rig.Pose) -> jax.Array:
        pose = jax.tree.map(lambda values: values[0], poses)
        bones = camera.turn @ rig.bone_transforms(geometry.joints, pose).at[..., 3].add(-EYES)
        return posed_vertices(geometry, pose.expression, bones)[0].T

    job = {
        "vertices": np.asarray(positions(moments.pose)).tolist(),
        "triangles": np.asarray(geometry.triangles).tolist(),
        "distance": float(camera.distance_dm),
        "view_width": SIDE / float(camera.pixels_per_dm),
        "shift": (np.asarray(camera.eyes_at) / SIDE - 0.5).tolist(),
        "side": SIDE,
        "frames": frames,
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "job.json").write_text(json.dumps(job))
    script = Path(__file__).with_name("avatars_cycles.py")
    flags = [
        "--background",
        "--factory-startup",
        "--python-exit-code",
        "1",
        "--python",
        str(script),
    ]
    done = subprocess.run([blender, *flags, "--", str(folder)], capture_output=True, text=True)
    if done.returncode:
        raise Unavailable(f"Blender could not render with Cycles: {done.stderr[-500:]}")
    return json.loads((folder / "times.json").read_text())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for Cycles' picture")
    args = parser.parse_args()
    try:
        print_ratios(measure(args.quick, args.keep))
    except Unavailable as reason:
        sys.exit(str(reason))
