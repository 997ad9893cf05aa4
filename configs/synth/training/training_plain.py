"""Portraits for the shipped weights: still people, clean video, and a strong, steady pulse.

Without them a network takes such a pulse, as of a paced heart or a test pattern, for flicker.
"""


def get_config() -> dict:
    return {
        "kind": "portrait",
        "seed": 5,
        "duration_s": 14.0,
        "height": 112,
        "width": 96,
        "pulse": {
            "rate_bpm": (27, 240),
            "absent": 0.15,
            "strength": (0.012, 0.12),
            "drift": (0.0, 0.008),
            "beat_variation": (0.0, 0.004),
            "breath_baseline": (0.0, 0.05),
            "breath_amplitude": (0.0, 0.03),
            "breath_swing_bpm": (0.0, 0.6),
        },
        "portrait": {
            "skin_finder": "colour",
            "channel_jitter": 0.4,
            "patchiness": (0.0, 0.2),
            "flush": (0.0, 0.1),
            "face_size": (0.7, 0.95),
            "activity": (0.002, 0.5),
            "recoil": (0.0, 0.0003),
        },
        "camera": {"noise": (0.2, 2.5), "flicker": (0.0, 0.0003), "face_flicker_share": 0.5},
        "codec": {"codecs": ("h264", "h264", "lossless", "mpeg4"), "crf": (5, 21)},
    }
