"""Wang and Chahl's third scenario: a still person in light that fades, switches and moves.

jaxppg synthesize --config lighting --clips 4 --out clips
"""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("still", "synth")
    config["avatar"] |= {
        "changing_light_share": 1.0,
        "light_change": (0.5, 0.9),
        "light_contrast": (0.4, 0.9),
        "exposure": (1.1, 1.3),
    }
    return config
