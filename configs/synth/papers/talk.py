"""Wang and Chahl's second scenario: talk, smiles, laughter and small movements of the head.

jaxppg synthesize --config talk --clips 4 --out clips
"""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("still", "synth")
    config["avatar"] |= {
        "talk_share": 1.0,
        "blinks_per_min": (8, 22),
        "smiles_per_min": (4, 10),
        "laughs_per_min": (1, 4),
        "sway_deg": (0.8, 2.0),
        "glances_per_min": (0, 6),
    }
    return config
