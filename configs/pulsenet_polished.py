"""The fourth stage of the shipped weights: long chunks, most of which are never seen twice.

python launch.py --config configs/pulsenet_polished.py:LONDON --config.start_from=blend.safetensors

Online clips cannot be learnt by heart. The stored ones keep the real codec and the avatars in view.
data/pulsenet.md is the card, and makes the blend.
"""

from jaxppg._core.config import load_config
from jaxppg.experiments import experiment_config

# Each is a set of the third stage, with a new seed. These have their clips and share of a batch.
STORED = {
    "long_disturbed": (130, 10),
    "nir_avatars": (90, 6),
    "exercise": (70, 5),
    "turning": (40, 3),
    "avatars": (30, 2),
}
# These have the length of their clips in seconds, and their share.
ONLINE = {
    "disturbed": (38.0, 26),
    "faint": (38.0, 15),
    "scenes": (38.0, 12),
    "dark": (38.0, 5),
    "nir": (38.0, 6),
    "plain": (38.0, 3),
    "long_edited": (15.0, 7),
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
        "steps": 5200,
        "augmentations": (
            *("mirror", "shift", "channel_gain", "throb:0.1"),
            *("changing_light:0.04", "rounded_light:0.04", "grey:0.12"),
        ),
        "checkpoints": 13,
    }
    return third | {"title": "PulseNet, polished", "data": data, "train": third["train"] | train}
