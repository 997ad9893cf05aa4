"""Rebuilds the shipped weights of RTrPPG, PhysNet and TS-CAN, from synthetic video alone.

python launch.py --config configs/paper_networks.py:LONDON

LONDON is a folder of portraits, as for configs/pulsenet.py. The cards are in data/.
"""

from jaxppg.experiments import experiment_config

# The side of the crop, the frames in a chunk, the steps and the peak learning rate.
NETWORKS = {
    "rtrppg": (8, 64, 1200, 3e-3),
    "physnet": (18, 64, 900, 3e-3),
    "tscan": (18, 20, 1200, 2e-3),  # Longer chunks let through more of the slow artifacts.
}


@experiment_config
def get_config(faces_dir: str = "") -> dict:
    photographs = {"portrait": {"faces_dir": faces_dir}} if faces_dir else {}
    seated = {"synth": "training_seated", "overrides": photographs}
    return {
        "title": "The papers' networks on synthetic video",
        "data": {
            "online": {**seated, "online": True},
            "unseen": {**seated, "clips": 24, "split": "test"},
        },
        # A small crop that follows the face averages noise and motion away, so a CPU can train.
        "crop": {"kind": "aligned", "scale": 1.0},
        "train": {"data": {"online": 1}, "batch_size": 4, "average_decay": 0.99, "checkpoints": 3},
        "test": ("unseen",),
        "sweep": [
            {
                "name": name,
                "network": name,
                "crop.height": side,
                "crop.width": side,
                "chunk_frames": frames,
                "train.steps": steps,
                "train.learning_rate": rate,
            }
            for name, (side, frames, steps, rate) in NETWORKS.items()
        ],
    }
