"""Hard portraits with uneven rhythms, hand-held cameras and changing light."""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("training_lively", "synth") | {"seed": 6}
    config["pulse"] |= {
        "absent": 0.08,
        "variable_share": 0.14,
        "paced_share": 0.1,
        "premature_share": 0.05,
        "irregular_share": 0.13,
    }
    config["portrait"] |= {
        "retoned_share": 0.6,
        "skin_type": (0.6, 4.6),
        "handheld_share": 0.25,
        "film_share": 0.3,
        "screen_share": 0.15,
        "exercise_share": 0.2,
        "cadence_near_pulse_share": 0.25,
    }
    config["camera"] |= {"hunting_share": 0.3, "banding_share": 0.06, "beat_share": 0.08}
    config["codec"] |= {"crf": (14, 25), "resaved_share": 0.4, "shaken_share": 0.45}
    return config
