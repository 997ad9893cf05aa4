"""The second stage of the shipped weights: uneven rhythms, hand-held cameras and changing light.

python launch.py --config configs/pulsenet.py:LONDON --workdir runs/first
python launch.py --config configs/pulsenet_tuned.py:LONDON --config.start_from=runs/first

It adds the artifact filter to the first stage's network. data/pulsenet.md is the card.
"""

from jaxppg import load_config
from jaxppg.experiments import experiment_config

UNEVEN = {
    "pulse": {
        "variable_share": 0.12,
        "paced_share": 0.09,
        "premature_share": 0.04,
        "irregular_share": 0.11,
    }
}
EDITED = {"seed": 10, "codec": {"shrunk_share": 0.35, "grey_share": 0.15, "resaved_share": 0.6}}
NIR = {
    "seed": 9,
    "modality": "nir",
    "avatar": {"walk_share": 0.0, "run_share": 0.0, "skin_types": (1, 2, 3, 4, 5, 6)},
}
# Each set's synthesis config, what is changed in it, its clips, and its share of a batch.
SETS = {
    "disturbed": ("training_disturbed", UNEVEN, 400, 29),
    "faint": ("training_faint", UNEVEN, 260, 17),
    "edited": ("training_faint", EDITED, 220, 19),
    "scenes": ("training_scenes", {}, 150, 9),
    "dark": ("training_dark", UNEVEN, 110, 7),
    "nir": ("training_nir", UNEVEN, 60, 3),
    "plain": ("training_plain", {}, 48, 4),
    "avatars": ("training_avatars", UNEVEN, 130, 9),
    "nir_avatars": ("training_avatars", UNEVEN | NIR, 40, 3),
}


@experiment_config
def get_config(faces_dir: str = "") -> dict:
    def source(synth: str, changes: dict, clips: int, split: str = "train") -> dict:
        if faces_dir and synth != "training_avatars":
            changes = changes | {"portrait": {"faces_dir": faces_dir}}
        return {"synth": synth, "overrides": changes, "clips": clips, "split": split}

    first = load_config(f"pulsenet:{faces_dir}")
    data = {name: source(*entry[:3]) for name, entry in SETS.items()}
    data["unseen"] = source("training_disturbed", UNEVEN, 40, "validation")
    train = {
        "data": {name: entry[3] for name, entry in SETS.items()},
        "steps": 5000,
        "augmentations": (
            *("mirror", "shift", "channel_gain"),
            *("throb:0.12", "changing_light:0.1", "grey:0.14"),
        ),
        "checkpoints": 5,
    }
    return first | {
        "title": "PulseNet, tuned for hard scenes",
        "start_from": "shipped",
        "network_options": {"filter_artifacts": True, "cautious": True},
        "data": data,
        "train": first["train"] | train,
    }
