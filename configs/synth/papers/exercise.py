"""Wang and Chahl's fourth scenario: walking and running, seen from the waist up.

jaxppg synthesize --config exercise --clips 4 --out clips
"""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("still", "synth")
    config["pulse"] |= {"rate_bpm": (85, 170), "breaths_per_min": (18, 24)}
    config["avatar"] |= {
        "framing": "body",
        "face_size": (0.22, 0.28),
        "view_yaw_deg": (-15, 15),
        "sway_deg": (0.5, 1.5),
        "blinks_per_min": (8, 22),
        "walk_share": 0.5,
        "run_share": 0.5,
    }
    return config
