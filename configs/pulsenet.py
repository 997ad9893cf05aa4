"""The first stage of the shipped weights, from synthetic video alone. data/pulsenet.md is the card.

python launch.py --config configs/pulsenet.py:LONDON

LONDON is the folder of the Face Research Lab London Set's 102 neutral, front portraits. Any folder
of photographs serves, and with none the portraits are stills of avatars.
"""

from jaxppg.experiments import experiment_config

CLIPS = {
    "training_portraits": 330,
    "training_lively": 300,
    "training_faint": 230,
    "training_dark": 100,
    "training_nir": 50,
    "training_plain": 48,
    "avatars_hard": 90,
}
SHARES = {
    "training_portraits": 22,
    "training_lively": 23,
    "training_faint": 29,
    "training_dark": 9,
    "training_nir": 4,
    "training_plain": 5,
    "avatars_hard": 8,
}


@experiment_config
def get_config(faces_dir: str = "") -> dict:
    def source(synth: str, clips: int, split: str = "train") -> dict:
        photographs = {"portrait": {"faces_dir": faces_dir}} if faces_dir else {}
        overrides = {} if synth == "avatars_hard" else photographs
        return {"synth": synth, "overrides": overrides, "clips": clips, "split": split}

    data = {name: source(name, clips) for name, clips in CLIPS.items()}
    data["unseen"] = source("training_faint", 16, "test")
    return {
        "title": "PulseNet",
        "network": "pulsenet",
        "data": data,
        "train": {
            "data": SHARES,
            "steps": 4000,
            "batch_size": 8,
            "learning_rate": 3e-3,
            "warmup_share": 0.03,
            "final_rate_share": 0.03,
            "weight_decay": 0.05,
            "average_decay": 0.997,
            "stretch": (0.75, 1.33),
            "augmentations": ("mirror", "shift", "channel_gain", "throb:0.12", "grey:0.15"),
            # The last step is kept: on held-out people it beats those that a noisy MAE picks.
            "checkpoints": 4,
        },
        "test": ("unseen",),
        "groups": ("skin_type",),
    }
