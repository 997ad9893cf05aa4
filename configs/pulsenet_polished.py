"""Trains the shipped weights further, on new stored clips with online ones beside them.

python launch.py --config configs/pulsenet_polished.py:LONDON --config.start_from=WEIGHTS

Online clips cannot be learnt by heart. The stored ones keep the real codec and the avatars in view.
"""

from jaxppg import load_config
from jaxppg.experiments import experiment_config

# Each is a set of the third stage, with a new seed. These have their clips and share of a batch.
STORED = {
    "long_disturbed": (110, 8),
    "nir_avatars": (90, 7),
    "exercise": (70, 5),
    "turning": (40, 3),
    "avatars": (30, 2),
    "long_edited": (80, 10),
    "long_faint": (40, 4),
    "faint": (130, 8),
    "disturbed": (120, 6),
    "scenes": (50, 3),
}
# These have the length of their clips in seconds, and their share.
ONLINE = {
    "disturbed": (38.0, 19),
    "faint": (38.0, 8),
    "scenes": (38.0, 7),
    "dark": (38.0, 4),
    "nir": (38.0, 4),
    "plain": (38.0, 2),
}


@experiment_config
def get_config(faces_dir: str = "") -> dict:
    third = load_config(f"pulsenet_refined:{faces_dir}")

    def source(name: str, changes: dict, **fields: object) -> dict:
        old = third["data"][name]
        return old | {"overrides": old["overrides"] | changes} | fields

    data, shares = {}, {}
    for seed, (name, (clips, share)) in enumerate(STORED.items(), 200):
        data[name], shares[name] = source(name, {"seed": seed}, clips=clips), share
    for seed, (name, (duration_s, share)) in enumerate(ONLINE.items(), 300):
        changes = {"seed": seed, "duration_s": duration_s}
        data[f"online_{name}"], shares[f"online_{name}"] = source(name, changes, online=True), share
    data["unseen"] = source("unseen", {"seed": 200}, clips=64)
    train = {
        "data": shares,
        "steps": 3600,
        "learning_rate": 7e-4,
        "augmentations": (
            *("mirror", "shift", "channel_gain", "throb:0.1"),
            *("changing_light:0.04", "rounded_light:0.07", "grey:0.12"),
        ),
        "checkpoints": 9,
    }
    return third | {"title": "PulseNet, polished", "data": data, "train": third["train"] | train}
