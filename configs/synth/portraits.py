"""Seated people in ordinary, good recordings.

jaxppg synthesize --config portraits --clips 4 --out clips
"""


def get_config() -> dict:
    return {
        "kind": "portrait",
        "duration_s": 12.0,
        "width": 512,  # As before a webcam, the face spans under a third of the frame.
        "pulse": {"rate_bpm": (55, 110)},
    }
