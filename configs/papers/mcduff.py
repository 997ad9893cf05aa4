"""McDuff et al. (2022): the attention network trained on real video, on avatars, and on both.

    jaxppg run --config papers/mcduff:datasets   # Tables I and III
    jaxppg run --config papers/mcduff:motion     # Table II
    jaxppg run --config papers/mcduff:small      # UBFC-rPPG in place of AFRL

Their avatars carry recorded pulses. To do likewise, add
--config.data.avatars.overrides.pulse.model=recorded and
--config.data.avatars.overrides.pulse.recordings_dir=FOLDER.
"""

from jaxppg.experiments import AS_RENDERED, SMALL_CROP, experiment_config, variant

MIXES = {
    "real and synthetic": {"real": 1, "avatars": 1},
    "real": {"real": 1},
    "synthetic": {"avatars": 1},
}
CLASSICAL = ("pos", "chrom", "ica")
# For `small`, the harder conditions in which the real people are also scored.
MOVING = ("bounce", "handheld")
CONDITIONS = (*MOVING, "dim", "resaved")

# Section IV-C: how many of their 50 faces are of each skin type. People take the list in turn, so
# it is spread out, and a few people have about the same mix.
FACES = {1: 9, 2: 15, 3: 12, 4: 4, 5: 5, 6: 5}
PLACES = sorted(((n + 0.5) / count, kind) for kind, count in FACES.items() for n in range(count))
PEOPLE = {"skin_types": tuple(kind for _, kind in PLACES), "facial_hair_share": 0.84}  # Of men.
AVATARS = {"synth": "mcduff", "overrides": {**AS_RENDERED, "avatar": PEOPLE}}

METRICS = ("mae_bpm", "rmse_bpm", "pearson_r", "snr_db")
PUBLISHED = {
    "real": {
        "real and synthetic": (2.42, 4.37, 0.88, 6.57),
        "synthetic": (9.23, 13.4, 0.36, -7.17),
        "real": (2.43, 4.39, 0.87, 6.21),
        "pos": (2.48, 5.07, 0.89, 2.32),
        "chrom": (6.42, 12.4, 0.60, -4.83),
        "ica": (4.36, 7.84, 0.77, 3.64),
    },
    "mmse_hr": {
        "real and synthetic": (2.26, 3.70, 0.97, 4.85),
        "synthetic": (4.98, 11.8, 0.70, -1.98),
        "real": (4.43, 9.98, 0.80, -0.66),
        "pos": (3.90, 9.61, 0.78, 2.33),
        "chrom": (3.74, 8.11, 0.82, 1.90),
        "ica": (5.44, 12.00, 0.66, 3.03),
    },
    "ubfc_rppg": {
        "real and synthetic": (5.15, 9.51, 0.77, 0.79),
        "synthetic": (5.01, 8.90, 0.80, -2.58),
        "real": (5.83, 10.9, 0.68, -0.63),
        "pos": (8.24, 19.9, 0.57, -1.19),
        "chrom": (7.46, 15.5, 0.72, -1.10),
        "ica": (14.3, 26.1, 0.28, -2.67),
    },
    "moving": {
        "real and synthetic": (6.52, 9.82, 0.63, -0.30),
        "real": (8.21, 11.8, 0.50, -1.68),
        "synthetic": (14.1, 18.9, 0.16, -10.2),
    },
}
PUBLISHED_MAE_BY_SKIN_TYPE = {  # On MMSE-HR, for types II to VI.
    "real and synthetic": (2.10, 2.55, 1.59, 5.43, 1.88),
    "real": (5.79, 3.12, 2.84, 11.4, 7.42),
    "synthetic": (2.60, 2.83, 3.47, 13.9, 31.8),
}


@experiment_config
def get_config(text: str = "") -> dict:
    size, part = variant(text, ("datasets", "motion"))
    config = {
        "title": "McDuff et al. (2022): real, synthetic and mixed training",
        "tiny": size == "tiny",
        "network": "deepphys",
        "crop": {"height": 36, "width": 36},
        "data": {
            "real": {"name": "afrl"},
            "avatars": {**AVATARS, "clips": 450},
            "mmse_hr": {"name": "mmse_hr"},
            "ubfc_rppg": {"name": "ubfc_rppg"},
        },
        "folds": {"data": "real", "count": 5},
        "train": {"validation": "real", "epochs": 10, "batch_size": 4, "average_decay": 0.0},
        "test": ("real", "mmse_hr", "ubfc_rppg"),
        "protocol": "mcduff",
        "groups": ("skin_type", "task"),
    }
    if part == "motion":
        config["data"]["real"]["where"] = {"task": (1, 2)}
        config["data"]["moving"] = {"name": "afrl", "where": {"task": (3, 4, 5, 6)}}
        config |= {"test": ("moving",), "groups": ("task",)}
    if size == "small":
        config |= small(part)
    tests = config["test"] if size == "paper" else ()
    config["sweep"] = [
        {"name": name, "train.data": mix, "published": published(tests, name)}
        for name, mix in MIXES.items()
    ]
    if part == "datasets":
        figures = [entry for name in CLASSICAL for entry in published(tests, name)]
        classical = {"train": None, "folds": None, "baselines": CLASSICAL, "published": figures}
        if size == "small":  # They have another crop, for which each set would be made again.
            classical |= {"test": ("real",), "groups": ()}
        config["sweep"].append({"name": "classical", **classical})
    return config


def small(part: str) -> dict:
    """Each avatar has one clip, at one speed, so that few clips show many people."""
    turns = {"schedule": "random", "turn_speeds_deg_s": (0, 10, 20, 30), "talk_share": 1 / 3}
    seen = {**turns, "face_size": (0.55, 0.65)}
    clips = {**AS_RENDERED, "clips_per_person": 1, "height": 128, "width": 128}
    conditions = MOVING if part == "motion" else CONDITIONS
    real = {f"real_{name}": {"name": "ubfc_rppg", "condition": name} for name in conditions}
    trained_on = {**clips, "duration_s": 4.0, "avatar": PEOPLE | seen}
    unseen = {**clips, "duration_s": 8.0, "avatar": seen}
    return {
        "notes": "The unseen avatars come from the generator of the mix, and so favour it.",
        "crop": SMALL_CROP,
        "chunk_frames": 20,
        "data": {
            "real": {"name": "ubfc_rppg"},
            **real,
            "avatars": {"synth": "mcduff", "overrides": trained_on, "clips": 72},
            "unseen_avatars": {
                "synth": "mcduff",
                "overrides": unseen,
                "clips": 72,
                "split": "test",
            },
        },
        "folds": {"data": "real", "count": 2},
        "train": {"steps": 400, "batch_size": 4, "average_decay": 0.98, "checkpoints": 1},
        "test": ("real", *real, "unseen_avatars"),
        "protocol": "default",  # Theirs has only two windows in a clip of a minute.
        "groups": ("skin_type", "turn_deg_s"),
    }


def published(tests: tuple[str, ...], name: str) -> list[dict]:
    method = name if name in CLASSICAL else "trained"
    entries = [
        {
            "test": test,
            "method": method,
            "scores": dict(zip(METRICS, PUBLISHED[test][name], strict=True)),
        }
        for test in tests
    ]
    if "mmse_hr" in tests:
        entries += [
            {"test": "mmse_hr", "group": ("skin_type", str(skin_type)), "scores": {"mae_bpm": mae}}
            for skin_type, mae in enumerate(PUBLISHED_MAE_BY_SKIN_TYPE.get(name, ()), start=2)
        ]
    return entries
