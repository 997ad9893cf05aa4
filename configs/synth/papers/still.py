"""Wang and Chahl's first scenario: a still person in steady laboratory light.

Only breath and the heart's recoil move them.
As in the paper, frames are 640×360 at 25 fps. The other three scenarios build on this one.

jaxppg synthesize --config still --clips 4 --out clips
"""


def get_config() -> dict:
    return {
        "kind": "avatar",
        "duration_s": 20.0,
        "fps": 25.0,
        "height": 360,
        "width": 640,
        "pulse": {"model": "four_landmark", "rate_bpm": (55, 110), "breaths_per_min": (8, 24)},
        "camera": {"flicker": (0, 0)},
        "avatar": {
            "face_size": (0.4, 0.48),
            "view_yaw_deg": (-3, 3),
            "view_pitch_deg": (-3, 3),
            "sway_deg": (0, 0),
            "blinks_per_min": (0, 0),
            "smiles_per_min": (0, 0),
            "light_contrast": (0.2, 0.45),
        },
    }
