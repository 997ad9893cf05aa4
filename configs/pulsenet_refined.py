"""The third stage of the shipped weights: exercise, NIR, profiles, and skin as faint as real skin.

python launch.py --config configs/pulsenet_refined.py:LONDON --config.start_from=runs/second

data/pulsenet.md is the card, and has the commands of the first two stages.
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
    "modality": "nir",
    "camera.flicker": (0.0001, 0.002),
    "avatar.skin_types": (1, 2, 3, 4, 5, 6),
}
# Under such motion, the fitted model would leave dark skin no pulse to learn from.
OPTICAL = {"avatar.skin_model": "optical"}
LONG = {"duration_s": 38.0}
# Each set's synthesis config, what is changed in it, its clips, and its share of a batch.
SETS = {
    "disturbed": ("training_disturbed", {}, 256, 14),
    "faint": ("training_faint", EDITED, 100, 6),
    "scenes": ("training_scenes", {}, 80, 5),
    "dark": ("training_dark", {}, 70, 4),
    "nir": ("training_nir", {}, 50, 3),
    "plain": ("training_plain", dict.fromkeys(UNEVEN, 0.03), 70, 5),
    "avatars": ("training_avatars", SEATED, 50, 4),
    "long_disturbed": ("training_disturbed", LONG, 120, 10),
    "nir_avatars": ("training_avatars", NIR, 130, 12),
    "exercise": ("training_exercise", OPTICAL, 140, 12),
    "turning": ("training_turning", OPTICAL, 70, 7),
    "long_faint": ("training_faint", LONG, 70, 6),
    "long_edited": ("training_faint", LONG | EDITED, 80, 7),
    "long_dark": ("training_dark", LONG, 25, 2),
    "long_plain": ("training_plain", LONG | dict.fromkeys(UNEVEN, 0.03), 15, 1),
}


@experiment_config
def get_config(faces_dir: str = "") -> dict:
    def source(seed: int, synth: str, changes: dict, clips: int, split: str = "train") -> dict:
        kind = load_config(synth, "synth")["kind"]
        changes = {"seed": seed, f"{kind}.skin_model": "fitted", **UNEVEN, **changes}
        if faces_dir and kind == "portrait":
            changes["portrait.faces_dir"] = faces_dir
        overrides = with_overrides({}, changes, merge=True)
        return {"synth": synth, "overrides": overrides, "clips": clips, "split": split}

    second = load_config(f"pulsenet_tuned:{faces_dir}")
    data = {name: source(100 + n, *entry[:3]) for n, (name, entry) in enumerate(SETS.items())}
    data["unseen"] = source(100, "training_disturbed", LONG, 24, "validation")
    train = {
        "data": {name: entry[3] for name, entry in SETS.items()},
        "steps": 6400,
        "batch_size": 12,
        "long_chunks": 3,
        "optimizer": "muon",
        "learning_rate": 1e-3,
        "final_rate_share": 0.02,
        "average_decay": 0.998,
        "augmentations": (
            *("mirror", "shift", "channel_gain", "throb:0.1"),
            *("changing_light:0.04", "rounded_light:0.1", "grey:0.12"),
        ),
        "checkpoints": 8,
    }
    return second | {
        "title": "PulseNet, refined",
        "network_options": second["network_options"] | {"long_range": True},
        "data": data,
        "train": second["train"] | train,
    }
