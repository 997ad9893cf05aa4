"""Ouzar et al. (2023): X-iPPGNet, which reads a rate from two seconds of video.

jaxppg run --config papers/ouzar:mmse_hr    # Tables 4 and 7 to 9, and without rebalancing
jaxppg run --config papers/ouzar:datasets   # Tables 5 and 6
jaxppg run --config papers/ouzar:windows    # Table 11
jaxppg run --config papers/ouzar:small      # portraits in place of BP4D+ and MMSE-HR
"""

from jaxppg.experiments import experiment_config, variant

FPS = 25
METRICS = ("mae_bpm", "rmse_bpm", "pearson_r", "sd_bpm")
PUBLISHED = {
    "mmse_hr": (4.10, 5.32, 0.85, 5.34),
    "ubfc_rppg": (4.99, 6.26, 0.67, 6.25),
    "mahnob_hci": (3.17, 3.93, 0.88, 3.93),
}
PUBLISHED_BY_GROUP = {  # They pool skin types I with II and V with VI, where we keep each apart.
    ("skin_type", "3"): (3.94, 5.18, 0.81),
    ("skin_type", "4"): (4.52, 5.76, 0.84),
    ("sex", "male"): (3.74, 4.76, 0.79),
    ("sex", "female"): (4.53, 5.84, 0.85),
    ("motion", "stable"): (3.88, 4.91, 0.86),
    ("motion", "large"): (4.44, 5.74, 0.82),
}
PUBLISHED_BY_WINDOW_S = {
    1: (10.21, 12.89),
    2: (4.10, 5.32),
    3: (6.41, 7.98),
    4: (7.75, 9.77),
    6: (8.13, 10.02),
}
PUBLISHED_BY_METHOD = {  # Tables 4 to 6, which quote these from other papers.
    ("mmse_hr", "physnet"): (None, 13.25, 0.44, 12.76),
    ("mmse_hr", "chrom"): (None, 13.97, 0.55, 14.08),
    ("ubfc_rppg", "chrom"): (10.6, 20.3, None, 19.1),
    ("ubfc_rppg", "pos"): (4.12, 10.5, None, 10.4),
    ("mahnob_hci", "chrom"): (13.49, 22.36, 0.21),
}
# For `small`: most people are in the middle range, so that there is something to rebalance.
BUNCHED_BPM = (52, 64, *range(72, 89), *range(76, 85), 98, 112, 128)

RADAM = {
    "optimizer": "radam",
    "epochs": 25,
    "checkpoints": 25,
    "batch_size": 64,
    "learning_rate": 1e-4,
    "warmup_share": 0.0,
    "final_rate_share": 0.01,
    "clip_norm": 0.0,
    "average_decay": 0.0,
}


@experiment_config
def get_config(text: str = "") -> dict:
    size, part = variant(text, ("mmse_hr", "datasets", "windows"))
    small = size == "small"
    phase = dict(RADAM)
    if small:
        phase |= {"epochs": 0, "steps": 800, "checkpoints": 1, "batch_size": 8}
        phase |= {"optimizer": "adamw", "learning_rate": 2e-3, "warmup_share": 0.05}
        phase |= {"clip_norm": 1.0}
    config = {
        "title": "Ouzar et al. (2023): X-iPPGNet",
        "tiny": size == "tiny",
        "network": "xippgnet",
        "network_options": {"dropout": 0.4},
        "normalization": "" if small else "original",
        "data": {
            # F042/T11 is unusable.
            "source": {"name": "bp4d_plus", "beat_rates": True, "allow_partial": True},
            **{name: {"name": name, "beat_rates": True} for name in PUBLISHED},
        },
        "pretrain": {**phase, "data": {"source": 1}},
        "protocol": "ouzar",
        "sweep": sweep(part, phase, targets=list(PUBLISHED)[1 : 2 if small else 3]),
    }
    if small:
        shrink(config, part)
    if size == "tiny":
        config["network_options"] |= {"middle_blocks": 1}
        config["sweep"] = config["sweep"][:1]
    return config


def shrink(config: dict, part: str) -> None:
    """Makes the `small` size: a narrower network, and lossless portraits of calm people."""
    clips = {
        "duration_s": 12.0,
        "fps": FPS,
        "height": 176,
        "width": 160,
        "codec": {"codecs": ("lossless",)},
        "camera": {"flicker": (0.0, 0.0), "noise": (0.4, 1.0)},
        "pulse": {"rate_bpm": (45, 135)},
        "portrait": {"face_size": (0.8, 0.9), "activity": (0.1, 0.5)},
    }
    bunched = clips | {"pulse": {**clips["pulse"], "kde_rates_bpm": BUNCHED_BPM}}
    config["data"]["source"] = {"overrides": bunched, "online": True}
    config["data"]["mmse_hr"] = {"overrides": clips, "clips": 48, "split": "test"}
    config["network_options"] = {"dropout": 0.1, "middle_blocks": 0, "momentum": 0.9}
    config["crop"] = {"height": 16, "width": 16, "scale": 1.0}
    config["notes"] = (
        "Synthetic portraits stand in for BP4D+ (“source”) and for MMSE-HR (“mmse_hr”). "
        "The network is our narrow variant."
    )
    runs = [run for run in config["sweep"] if run["name"] != "physnet"]
    if part == "mmse_hr":
        runs += [run for run in sweep("windows", {}, []) if run["name"] in ("1 s", "4 s")]
    config["sweep"] = [{**run, "published": [], "groups": ("skin_type",)} for run in runs]


def sweep(part: str, phase: dict, targets: list[str]) -> list[dict]:
    rebalanced = {"pretrain.rebalance": True, "pretrain.augmentations": ("ouzar",)}
    on_mmse = {"test": ("mmse_hr",), "groups": ("skin_type", "sex", "motion")}
    if part == "mmse_hr":
        published = [figures("mmse_hr", PUBLISHED["mmse_hr"])]
        published += [figures("mmse_hr", row, group) for group, row in PUBLISHED_BY_GROUP.items()]
        return [
            {"name": "rebalanced", **on_mmse, **rebalanced, "published": published},
            {"name": "not rebalanced", **on_mmse},
            {
                "name": "physnet",
                "network": "physnet_2019",
                "network_options": {},
                "pretrain.batch_size": 8,
                "published": [figures("mmse_hr", PUBLISHED_BY_METHOD["mmse_hr", "physnet"])],
                **on_mmse,
            },
            {**classical(["mmse_hr"]), **on_mmse},
        ]
    if part == "windows":
        return [
            {
                "name": f"{window_s} s",
                "test": ("mmse_hr",),
                "chunk_frames": window_s * FPS,
                "window_s": window_s,
                "published": [figures("mmse_hr", row)],
                **rebalanced,
            }
            for window_s, row in PUBLISHED_BY_WINDOW_S.items()
        ]
    return [
        {
            "name": f"fine-tuned on {name}",
            "folds": {"data": name, "count": 3},
            "train": {**phase, "data": {name: 1}},
            "test": (name,),
            "baselines": ("pretrained",),
            "published": [figures(name, PUBLISHED[name])],
            **rebalanced,
        }
        for name in targets
    ] + [classical(targets)]


def classical(tests: list[str]) -> dict:
    methods = ("chrom", "pos")
    published = [
        {**figures(test, row), "method": method}
        for (test, method), row in PUBLISHED_BY_METHOD.items()
        if test in tests and method in methods
    ]
    run = {"name": "classical", "pretrain": None, "test": tuple(tests), "baselines": methods}
    return {**run, "published": published}


def figures(test: str, row: tuple, group: tuple[str, str] | None = None) -> dict:
    scores = {name: value for name, value in zip(METRICS, row, strict=False) if value is not None}
    return {"test": test, "scores": scores, "group": group}
