"""What each ingredient of the shipped weights is worth, in short runs of equal cost.

python launch.py --config configs/pulsenet_ablations.py:LONDON --workdir runs/ablations

100 portrait clips take about as long to make as 50 avatar clips. docs/results.md has the scores.
"""

from jaxppg import load_config


def get_config(faces_dir: str = "") -> dict:
    config = load_config(f"pulsenet:{faces_dir}")
    portraits, avatars = (config["data"][name] for name in ("training_lively", "avatars_hard"))
    lossless = portraits["overrides"] | {"codec": {"codecs": ("lossless",), "resaved_share": 0.0}}
    data = {
        "portraits": portraits | {"clips": 100},
        "lossless": portraits | {"clips": 100, "overrides": lossless},
        "avatars": avatars | {"clips": 50},
        "half_portraits": portraits | {"clips": 50},
        "half_avatars": avatars | {"clips": 25},
        "unseen": config["data"]["unseen"],
    }
    short = {"steps": 300, "batch_size": 4, "average_decay": 0.98, "checkpoints": 1}
    return config | {
        "title": "PulseNet's ingredients",
        "data": data,
        "train": config["train"] | short | {"data": {"portraits": 1}},
        "sweep": [
            *({"name": f"portraits, seed {seed}", "seed": seed} for seed in range(3)),
            {"name": "avatars", "train.data": {"avatars": 1}},
            {"name": "both", "train.data": {"half_portraits": 2, "half_avatars": 1}},
            {"name": "no codec", "train.data": {"lossless": 1}},
            {"name": "no rhythm filter", "network_options": {"follow_rhythm": False}},
            {"name": "no augmentation", "train.augmentations": (), "train.stretch": (1.0, 1.0)},
        ],
    }
