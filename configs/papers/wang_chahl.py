"""Wang and Chahl (2024): do methods fail on avatars as they do on real people?

jaxppg run --config papers/wang_chahl:methods    # Tables 3 and 4
jaxppg run --config papers/wang_chahl:finetune   # Figure 8
jaxppg run --config papers/wang_chahl:small      # both, on avatars and UBFC-rPPG
"""

from typing import Any

from jaxppg.experiments import AS_RENDERED, experiment_config, variant

SCENARIOS = ("still", "talk", "lighting", "exercise")
REAL = {
    "real_still": {"name": "mmpd", "where": {"motion": "still"}},
    "real_talk": {"name": "mmpd", "where": {"motion": "talking"}},
    "real_lighting": {"name": "deap"},
    "real_exercise": {"name": "ecg_fitness"},
}
TRAINING_SETS = {
    "rlap": {"name": "rlap"},
    "scamps": {"name": "scamps", "where": {"split": "train"}},
    "vipl_hr": {"name": "vipl_hr", "where": {"modality": "rgb"}},
}
CLASSICAL = ("green", "ica_second", "ceemdan", "chrom", "pos")

# Their RMSE in bpm and their percent error, for each of the four scenarios in turn.
ON_AVATARS = {
    "green": (18.85, 5.31, 4.76, 4.25, 16.99, 20.09, 8.18, 6.74),
    "ica_second": (4.93, 5.92, 13.69, 17.08, 4.5, 5.60, 21.14, 14.63),
    "ceemdan": (18.55, 2.83, 4.76, 4.25, 4.96, 6.16, 8.18, 6.74),
    "chrom": (9.67, 3.42, 5.33, 3.91, 3.30, 3.19, 21.79, 16.74),
    "pos": (18.74, 5.31, 4.76, 4.25, 4.54, 6.17, 13.07, 10.95),
    "tscan on rlap": (12.77, 17.87, 28.39, 32.92, 14.69, 17.47, 25.33, 24.76),
    "tscan on scamps": (25.01, 24.50, 20.76, 21.62, 24.24, 34.39, 32.28, 23.01),
    "deepphys on rlap": (16.12, 24.08, 22.02, 27.66, 30.59, 43.34, 20.48, 18.37),
    "deepphys on scamps": (25.01, 24.50, 23.97, 25.79, 41.13, 53.83, 32.28, 23.01),
    "physnet on rlap": (6.73, 18.86, 4.16, 5.85, 15.87, 20.80, 23.19, 21.73),
    "physnet on scamps": (24.45, 28.99, 8.38, 9.11, 25.45, 37.42, 22.67, 18.49),
    "physformer on vipl_hr": (15.01, 16.04, 6.75, 7.14, 12.96, 18.03, 11.91, 9.57),
}
ON_PEOPLE = {
    "green": (4.36, 4.48, 5.92, 2.81, 13.41, 18.68, 17.25, 7.35),
    "ica_second": (6.08, 4.48, 25.09, 29.44, 17.37, 22.30, 20.34, 1.08),
    "ceemdan": (4.36, 4.48, 5.92, 2.81, 14.24, 20.41, 22.88, 9.32),
    "chrom": (4.38, 6.55, 8.38, 9.00, 1.94, 2.73, 13.49, 13.62),
    "pos": (2.13, 3.70, 5.92, 2.81, 5.99, 6.97, 6.45, 1.08),
    "tscan on rlap": (34.54, 47.63, 18.34, 26.05, 32.31, 51.87, 24.92, 19.27),
    "tscan on scamps": (36.51, 52.27, 31.56, 36.91, 52.34, 84.94, 11.35, 8.96),
    "deepphys on rlap": (18.09, 21.73, 2.87, 30.97, 29.67, 31.39, 20.81, 18.24),
    "deepphys on scamps": (35.21, 47.01, 29.73, 40.20, 16.62, 19.99, 15.78, 15.42),
    "physnet on rlap": (2.06, 2.56, 24.82, 29.82, 12.18, 12.18, 19.51, 15.16),
    "physnet on scamps": (27.95, 36.39, 28.03, 31.75, 19.39, 29.55, 24.85, 25.21),
    "physformer on vipl_hr": (14.31, 18.46, 20.62, 25.89, 9.46, 14.54, 9.20, 7.95),
}
FINETUNED_RMSE_BPM = {
    "physnet": {"pretrained": 13.16, "people": 7.05, "avatars": 6.66},
    "deepphys": {"pretrained": 12.99, "people": 10.56, "avatars": 10.38},
}

# They use published weights. We train them, with about rPPG-Toolbox's settings.
TOOLBOX = {"epochs": 30, "batch_size": 4, "learning_rate": 9e-3, "warmup_share": 0.3}
PHYSFORMER = {"epochs": 10, "batch_size": 4, "learning_rate": 1e-4, "final_rate_share": 1.0}


@experiment_config
def get_config(text: str = "") -> dict:
    size, part = variant(text, ("methods", "finetune"))
    if size == "small":
        config = small(part)
    else:
        config = methods(size) if part == "methods" else finetune(size)
    return {**config, "tiny": size == "tiny", "protocol": "wang_chahl", "groups": ("skin_type",)}


def avatars(scenario: str, *, clips: int, split: str, **changes: Any) -> dict:
    overrides = {**AS_RENDERED, "duration_s": 60.0, **changes}
    overrides["avatar"] = {"cadence_near_pulse_share": 0.0, **overrides.get("avatar", {})}
    return {"synth": scenario, "overrides": overrides, "clips": clips, "split": split}


def small(part: str) -> dict:
    """Our shipped weights stand in for their published ones. They never saw exercise."""
    # A small frame is cut close, so that the face keeps enough pixels.
    view = {"height": 128, "width": 128, "avatar": {"face_size": (0.5, 0.6)}}
    counts = dict.fromkeys(SCENARIOS, 24) | {"exercise": 48}
    tests = {
        name: avatars(name, clips=count, split="test", duration_s=10.0, **view)
        for name, count in counts.items()
    }
    tests["real_still"] = {"name": "ubfc_rppg"}
    trained_on = {
        f"{name}_training": avatars(name, clips=48, split="train", duration_s=4.0, **view)
        for name in ("exercise", "still")
    }
    table = {
        "name": "methods",
        "train": None,
        "test": tuple(tests),
        "baselines": (*CLASSICAL, "physnet", "tscan"),
        "published": [row for name in CLASSICAL for row in published(name, name, "small")],
    }
    # Still avatars are the control: they show what any avatars add, without the exercise.
    tuned = [
        {"name": f"physnet, fine-tuned on {name}", "train.data": {f"{name}_training": 1}}
        for name in ("exercise", "still")
    ]
    # The names of the paper's size, so that the same flags serve at both.
    named = {**REAL, **TRAINING_SETS, **tests}
    if part == "finetune":
        named |= {"people": tests["exercise"], "avatars": trained_on["exercise_training"]}
        named["still"] = trained_on["still_training"]
    return {
        "title": "Wang and Chahl (2024) at a small size",
        "notes": "The paper's figures are for its own avatars, and ours for ours.",
        "data": {
            **named,
            **trained_on,
            "real_bounce": {"name": "ubfc_rppg", "condition": "bounce"},
        },
        "network": "physnet",
        "start_from": "shipped",
        "train": {"steps": 200, "batch_size": 4, "learning_rate": 5e-4, "checkpoints": 1},
        "test": ("exercise", "real_bounce", "real_still"),
        "baselines": ("start",),
        "sweep": [table, *tuned] if part == "methods" else tuned,
    }


def methods(size: str) -> dict:
    tests = {name: avatars(name, clips=24, split="test") for name in SCENARIOS}
    config = {"title": "Wang and Chahl (2024): methods by scenario"}
    classical = {
        "baselines": CLASSICAL,
        "published": [row for name in CLASSICAL for row in published(name, name, size)],
    }
    sweep = [{"name": "classical", **classical}]
    for name in ON_AVATARS:
        if name not in CLASSICAL:
            network, source = name.split(" on ")
            train = {**(PHYSFORMER if network == "physformer" else TOOLBOX), "data": {source: 1}}
            figures = published(name, "trained", size)
            sweep.append({"name": name, "network": network, "train": train, "published": figures})
    return {
        **config,
        "data": {**tests, **REAL, **TRAINING_SETS},
        "test": (*SCENARIOS, *REAL),
        "sweep": sweep[:2] if size == "tiny" else sweep,
    }


def finetune(size: str) -> dict:
    data = {
        "still": TRAINING_SETS["rlap"],
        "people": {"name": "mmpd", "where": {"motion": "walking"}},
        "avatars": avatars("exercise", clips=120, split="train"),
    }
    config = {
        "title": "Wang and Chahl (2024): fine-tuning for exercise",
        "data": data,
        "folds": {"data": "people", "count": 5},
        "pretrain": {**TOOLBOX, "data": {"still": 1}},
        "train": {**TOOLBOX, "epochs": 10, "learning_rate": 1e-4},
        "test": ("people",),
        "baselines": ("pretrained",),
    }
    runs = [
        {
            "name": f"{network}, fine-tuned on {source}",
            "network": network,
            "train.data": {source: 1},
            "published": [
                {"test": "people", "method": method, "scores": {"rmse_bpm": rmse[row]}}
                for method, row in (("trained", source), ("pretrained", "pretrained"))
            ],
        }
        for network, rmse in FINETUNED_RMSE_BPM.items()
        for source in ("people", "avatars")
    ]
    return {**config, "sweep": runs[-2:] if size == "tiny" else runs}


def published(name: str, method: str, size: str) -> list[dict]:
    tables = [(SCENARIOS, ON_AVATARS), *([(REAL, ON_PEOPLE)] if size == "paper" else [])]
    return [
        {"test": test, "method": method, "scores": {"rmse_bpm": rmse, "mape_percent": percent}}
        for tests, table in tables
        for test, rmse, percent in zip(tests, table[name][::2], table[name][1::2], strict=True)
    ]
