"""Trains PulseNet from scratch in one stage, on online portraits and avatars. It is for a GPU.

python launch.py --config configs/pulsenet_scratch.py:PHOTOS --workdir runs/scratch

PHOTOS is a folder of portraits. With none, the portraits are stills of avatars.
"""

from jaxppg import load_config, with_overrides
from jaxppg.experiments import experiment_config

UNEVEN = {
    "pulse.variable_share": 0.2,
    "pulse.paced_share": 0.08,
    "pulse.premature_share": 0.03,
    "pulse.irregular_share": 0.1,
}
EDITED = {"codec.shrunk_share": 0.35, "codec.grey_share": 0.15, "codec.resaved_share": 0.6}
SEATED = {"avatar.walk_share": 0.0, "avatar.run_share": 0.0, "avatar.face_size": (0.72, 0.95)}
NIR = SEATED | {
    "seed": 9,
    "modality": "nir",
    "camera.flicker": (0.0001, 0.002),
    "avatar.skin_types": (1, 2, 3, 4, 5, 6),
}
# Under such motion, the fitted model would leave dark skin no pulse to learn from.
OPTICAL = {"avatar.skin_model": "optical"}
# Each source's synthesis config, what is changed in it, and its share of a batch.
SOURCES = {
    "disturbed": ("training_disturbed", {}, 24),
    "faint": ("training_faint", {}, 12),
    "edited": ("training_faint", EDITED, 10),
    "scenes": ("training_scenes", {}, 12),
    "dark": ("training_dark", {}, 7),
    "distant": ("training_distant", {}, 4),
    "nir": ("training_nir", {}, 4),
    "plain": ("training_plain", dict.fromkeys(UNEVEN, 0.03), 5),
    "avatars": ("training_avatars", SEATED, 5),
    "nir_avatars": ("training_avatars", NIR, 6),
    "exercise": ("training_exercise", OPTICAL, 7),
    "turning": ("training_turning", OPTICAL, 4),
}
TAKES = 32  # For each source of avatars.


@experiment_config
def get_config(faces_dir: str = "") -> dict:
    def source(synth: str, changes: dict, **fields: object) -> dict:
        kind = load_config(synth, "synth")["kind"]
        changes = {f"{kind}.skin_model": "fitted", **UNEVEN, **changes}
        if kind == "avatar":
            changes["clips_per_person"] = 1
        elif faces_dir:
            changes["portrait.faces_dir"] = faces_dir
        return {"synth": synth, "overrides": with_overrides({}, changes), **fields}

    data = {name: source(*each[:2], online=True, clips=TAKES) for name, each in SOURCES.items()}
    data["unseen"] = source("training_faint", {}, clips=24, split="validation")
    return {
        "title": "PulseNet, from scratch",
        "network": "pulsenet",
        "network_options": {"filter_artifacts": True, "long_range": True},
        "normalization": "linear_exposure",
        "chunk_frames": 640,
        "data": data,
        "train": {
            "data": {name: each[2] for name, each in SOURCES.items()},
            "steps": 10_000,
            "batch_size": 64,
            "optimizer": "muon",
            "learning_rate": 3e-3,
            "warmup_share": 0.02,
            "final_rate_share": 0.02,
            "weight_decay": 0.05,
            "average_decay": 0.998,
            "augmentations": (
                *("mirror", "shift", "channel_gain", "throb:0.1"),
                *("changing_light:0.04", "rounded_light:0.1", "grey:0.12"),
            ),
            "checkpoints": 6,
        },
        "protocol": "wide",
        "test": ("unseen",),
        "groups": ("skin_type",),
    }
