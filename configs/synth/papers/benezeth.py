"""Portraits with the pulse and the channel weights of Benezeth et al. (2024).

Breathing swings the rate by 9 bpm either way, within their range of 2.7 to 18. That is more than a
resting heart's does.
"""


def get_config() -> dict:
    return {
        "kind": "portrait",
        "pulse": {
            "model": "benezeth",
            "rate_bpm": (42, 180),
            "drift": (0.029, 0.029),  # The standard deviation of an even draw within 5%.
            "beat_variation": (0.0, 0.0),
            "breaths_per_min": (12, 24),
            "breath_baseline": (0.05, 0.05),
            "breath_amplitude": (0.01, 0.01),
            "breath_swing_bpm": (9.0, 9.0),
        },
        "portrait": {"channel_weights": "benezeth", "channel_jitter": 0.0},
    }
