"""Benezeth et al. (2024): does pre-training on synthetic portraits help on a small real dataset?

jaxppg run --config papers/benezeth:nir       # their Table 1, or name one of its datasets
jaxppg run --config papers/benezeth:fitness   # their Table 2
jaxppg run --config papers/benezeth:small     # RTrPPG on UBFC-rPPG, in colour and in grey
"""

import itertools

from jaxppg.experiments import AS_RENDERED, experiment_config, variant

DATASETS = {
    "merl": {"name": "mr_nirp_indoor", "where": {"modality": "nir", "motion": "still"}},
    "tokyotech_nir": {"name": "tokyotech_nir"},
    "imvia_nir": {"name": "imvia_nir"},
    "ecg_fitness": {"name": "ecg_fitness"},
}
PARTS = {
    "nir": ("merl", "tokyotech_nir", "imvia_nir"),
    "fitness": ("ecg_fitness",),
    **{name: (name,) for name in DATASETS},
}
PRETRAINING = ("none", "uniform", "kde")

METRICS = ("mae_bpm", "pearson_r", "snr_db", "tmc")
PUBLISHED = {  # Table 2. Our copy of the paper lacks Table 1.
    ("ecg_fitness", "physnet", "none"): (18.08, 0.32, -1.0, 0.75),
    ("ecg_fitness", "physnet", "uniform"): (9.50, 0.64, 0.0, 0.73),
    ("ecg_fitness", "physnet", "kde"): (9.08, 0.68, 2.0, 0.50),
    ("ecg_fitness", "rtrppg", "none"): (25.89, 0.05, -6.0, 0.56),
    ("ecg_fitness", "rtrppg", "uniform"): (9.93, 0.71, 0.0, 0.74),
    ("ecg_fitness", "rtrppg", "kde"): (9.32, 0.72, 0.1, 0.76),
}

# Section 4 gives these in its text, and does not say for which network.
IMVIA_MAE_BPM = {"none": 25.92, "uniform": 11.20, "kde": 3.25}
NETWORKS = {"physnet": "physnet_2019", "rtrppg": "rtrppg"}

PULSE = {"breath_swing_bpm": (2.7, 18.0)}  # Section 2.1: C3 times A3, in bpm.
# Our skin dims a NIR pulse to 0.22 of a green one. Equation 7 does not, so this undoes it.
NIR_PULSE = {**PULSE, "strength": (0.027, 0.064)}
ADAM = {"batch_size": 8, "learning_rate": 1e-4, "warmup_share": 0.0, "final_rate_share": 1.0}
PLAIN = {"weight_decay": 0.0, "clip_norm": 0.0, "average_decay": 0.0}
PORTRAITS = {**AS_RENDERED, "portrait": {"hold_out_faces": False}}  # Section 3.3 uses every face.

# For `small`: the steps of pre-training and of fine-tuning. Raw frames are slower to learn from.
STEPS, RAW_STEPS = (200, 60), (600, 100)
RAW = {"normalization": "original"}


@experiment_config
def get_config(text: str = "") -> dict:
    size, part = variant(text, list(PARTS))
    if size == "small":
        return small()
    names = PARTS[part][:1] if size == "tiny" else PARTS[part]
    phase = {**ADAM, **PLAIN, "epochs": 20, "checkpoints": 20}
    nir = part not in ("fitness", "ecg_fitness")
    synthetic = {
        "synth": "benezeth",
        "clips": 1000 if nir else 2000,
        "mean_rates": True,
        "overrides": {
            **PORTRAITS,
            "modality": "nir" if nir else "rgb",
            "pulse": NIR_PULSE if nir else PULSE,
        },
    }
    return {
        "title": "Benezeth et al. (2024): pre-training on synthetic portraits",
        "tiny": size == "tiny",
        "normalization": "original",
        "data": {**{name: DATASETS[name] for name in names}, "synthetic": synthetic},
        "folds": {"count": 5},
        "pretrain": {**phase, "data": {"synthetic": 1}},
        "train": phase,
        "protocol": "benezeth",
        "sweep": [
            {
                "name": f"{name}, {network}, pre-training {kind}",
                "network": NETWORKS[network],
                "published": published(name, network, kind),
                **comparison(name, kind),
            }
            for name, network, kind in itertools.product(names, NETWORKS, PRETRAINING)
        ],
    }


def small() -> dict:
    phase = {**PLAIN, "batch_size": 2, "average_decay": 0.95, "checkpoints": 1}
    portraits = {**PORTRAITS, "pulse": PULSE, "duration_s": 4.0, "height": 128, "width": 128}
    inputs = {"colour": {}, "grey": {"grey": True}, "raw colour": RAW}
    runs = [
        {"name": f"{video}, pre-training {kind}", **inputs[video], **small_run(video, kind)}
        for video, kind in itertools.product(inputs, PRETRAINING)
    ]
    runs += [
        {
            "name": f"colour, pre-training {kind}, {people} real",
            "folds.train_people": people,
            **small_run("colour", kind),
        }
        for people, kind in itertools.product((1, 2), ("none", "kde"))
    ]
    return {
        "title": "Benezeth et al. (2024) at a small size: RTrPPG on UBFC-rPPG",
        "network": "rtrppg",
        "chunk_frames": 64,
        "crop": {"kind": "aligned"},
        "data": {
            "ubfc_rppg": {"name": "ubfc_rppg"},
            "synthetic": {
                "synth": "benezeth",
                "clips": 48,
                "mean_rates": True,
                "overrides": portraits,
            },
        },
        "folds": {"count": 2},
        "pretrain": {**phase, "data": {"synthetic": 1}, "learning_rate": 3e-3},
        "train": {**phase, "learning_rate": 3e-4},
        "protocol": "benezeth",
        "sweep": runs,
    }


def small_run(video: str, kind: str) -> dict:
    """A run with no pre-training gets the others' steps and peak rate, all on real video."""
    first, second = RAW_STEPS if video == "raw colour" else STEPS
    schedule = {"pretrain.steps": first, "train.steps": second}
    if kind == "none":
        schedule = {"train.steps": first + second, "train.learning_rate": 3e-3}
    return {**comparison("ubfc_rppg", kind), **schedule}


def comparison(name: str, kind: str) -> dict:
    """Cross-validation on one dataset, whose training people alone shape the synthetic video."""
    return {
        "folds.data": name,
        "train.data": {name: 1},
        "test": (name,),
        "data.synthetic.faces_from": name,
        "data.synthetic.motion_from": name,
        "data.synthetic.rates_from": name if kind == "kde" else "",
        **({"pretrain": None} if kind == "none" else {}),
    }


def published(name: str, network: str, kind: str) -> list[dict]:
    if name == "imvia_nir":
        return [{"test": name, "scores": {"mae_bpm": IMVIA_MAE_BPM[kind]}}]
    figures = PUBLISHED.get((name, network, kind))
    return [{"test": name, "scores": dict(zip(METRICS, figures, strict=True))}] if figures else []
