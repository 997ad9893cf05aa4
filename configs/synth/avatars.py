"""Varied 3D people, seated, in ordinary, good recordings.

jaxppg synthesize --config avatars --clips 4 --out clips
"""


def get_config() -> dict:
    return {
        "kind": "avatar",
        "duration_s": 12.0,
        "width": 512,  # As before a webcam, the face spans under a third of the frame.
        "pulse": {"model": "four_landmark", "rate_bpm": (55, 110)},
        "avatar": {"sway_deg": (0.2, 1.0), "smiles_per_min": (0, 3), "talk_share": 0.15},
    }
