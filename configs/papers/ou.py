"""Ou et al. (2023): which augmentations carry TS-CAN from synthetic video to real video?

jaxppg run --config papers/ou:best      # their Tables II, IV and V
jaxppg run --config papers/ou:singles   # their Table III
jaxppg run --config papers/ou:pairs     # their Figure 4
jaxppg run --config papers/ou:small     # avatars in place of SCAMPS, tested on UBFC-rPPG
"""

from jaxppg.augment import OU_EIGHT, OU_FOURTEEN_SEEN, ou_pairs
from jaxppg.experiments import AS_RENDERED, SMALL_CROP, experiment_config, variant

TESTS = ("ubfc_rppg", "pure", "cohface")
# For `small`.
SCALED = {"camera_noise": "averaged_noise"}
CODEC = {"codecs": ("h264",), "crf": (12, 22)}

METRICS = ("mae_bpm", "rmse_bpm", "mape_percent", "pearson_r")
PUBLISHED = {  # For each of the test sets: the MAE, or all four metrics.
    (): (
        (4.268, 12.041, 4.232, 0.816),
        (4.454, 14.821, 5.441, 0.783),
        (11.989, 18.492, 18.552, 0.137),
    ),
    ("ou_eight",): (
        (1.799, 3.723, 1.928, 0.980),
        (2.256, 9.435, 2.380, 0.919),
        (1.970, 5.148, 2.551, 0.909),
    ),
    ("shear_x",): (2.050, 2.808, 5.375),
    ("camera_noise",): (2.825, 4.409, 3.002),
    ("translate_x",): (2.092, 3.470, 4.995),
    ("rotate",): (2.615, 3.605, 4.702),
    ("translate_y",): (2.322, 4.409, 6.093),
    ("shear_y",): (2.908, 4.014, 6.364),
    ("erase",): (2.929, 3.307, 10.166),
    ("baseline_wander",): (5.608, 3.999, 9.034),
    ("brightness_offset",): (5.022, 5.176, 8.598),
    ("label_noise",): (1.904, 4.640, 13.751),
    ("saturation",): (4.415, 4.580, 11.649),
    ("label_warp",): (2.783, 4.342, 14.956),
    ("label_gain",): (3.201, 4.752, 15.128),
    ("mirror",): (6.842, 5.139, 12.158),
}


@experiment_config
def get_config(text: str = "") -> dict:
    parts = {
        "best": [("shear_x",), ("camera_noise", "shear_x"), ("ou_eight",)],
        "singles": [(name,) for name in OU_FOURTEEN_SEEN],
        "pairs": ou_pairs(OU_FOURTEEN_SEEN),
    }
    size, part = variant(text, list(parts))
    choices = parts[part][-1:] if size == "tiny" else [(), *parts[part]]
    config = {
        "title": "Ou et al. (2023): augmentations for TS-CAN",
        "tiny": size == "tiny",
        "network": "tscan",
        "data": {
            "synthetic": {"name": "scamps", "where": {"split": "train"}},
            "held_out": {"name": "scamps", "where": {"split": "validation"}},
            **{name: {"name": name} for name in TESTS},
        },
        "train": {
            "data": {"synthetic": 1},
            "validation": "held_out",
            "epochs": 10,
            "checkpoints": 10,
            "batch_size": 4,
            "learning_rate": 1e-3,
            "warmup_share": 0.0,
            "final_rate_share": 1.0,
            "weight_decay": 0.0,
            "clip_norm": 0.0,
            "average_decay": 0.0,
        },
        "test": TESTS,
        "protocol": "ou",
        "sweep": [
            {
                "name": " then ".join(names) or "baseline",
                "train.augmentations": names,
                "published": published(names) if size == "paper" else [],
            }
            for names in choices
        ],
    }
    return small(config, part) if size == "small" else config


def small(config: dict, part: str) -> dict:
    """Clean avatars stand in for SCAMPS, in a crop a quarter as wide as the paper's."""
    view = {"duration_s": 4.0, "height": 128, "width": 128, "avatar": {"face_size": (0.6, 0.7)}}
    clean = {**AS_RENDERED, **view}
    config["data"] |= {
        "synthetic": {"synth": "avatars", "overrides": clean, "clips": 60},
        "held_out": {"synth": "avatars", "overrides": clean, "clips": 6, "split": "validation"},
        "compressed": {"synth": "avatars", "overrides": {**clean, "codec": CODEC}, "clips": 60},
    }
    config["train"] |= {"validation": "", "epochs": 0, "steps": 400, "checkpoints": 1}
    config["train"] |= {"average_decay": 0.98, "stretch": (0.8, 1.4)}
    for run in config["sweep"]:
        names = OU_EIGHT if run["name"] == "ou_eight" else run["train.augmentations"]
        run["train.augmentations"] = tuple(SCALED.get(name, name) for name in names)
    if part == "best":
        config["sweep"].append({"name": "with a codec (ours)", "train.data": {"compressed": 1}})
    # Their protocol has one window a clip, and so only eight in all.
    config["protocol"] = "default"
    return config | {"test": TESTS[:1], "chunk_frames": 20, "crop": SMALL_CROP}


def published(names: tuple[str, ...]) -> list[dict]:
    rows = [row if isinstance(row, tuple) else (row,) for row in PUBLISHED.get(names, ())]
    return [
        {"test": test, "scores": dict(zip(METRICS, row, strict=False))}
        for test, row in zip(TESTS, rows, strict=False)
    ]
