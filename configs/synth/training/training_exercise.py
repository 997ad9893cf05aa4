"""Avatars for the shipped weights: people who walk and run, often in step with their pulse."""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("training_avatars", "synth") | {"seed": 11, "height": 160, "width": 128}
    config["pulse"] |= {"rate_bpm": (60, 195), "kde_rates_bpm": (), "breaths_per_min": (14, 40)}
    config["avatar"] |= {
        "framing": "body",
        "skin_types": (1, 2, 3, 4, 5, 6),
        "face_size": (0.58, 0.76),
        "turn_speeds_deg_s": (0,),
        "walk_share": 0.45,
        "run_share": 0.55,
    }
    config["camera"] |= {"flicker": (0.0001, 0.002)}
    return config
