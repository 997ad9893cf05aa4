"""McDuff et al.'s nine clips of 10 s for each avatar.

Three are still, and two each turn at 10, 20 and 30 degrees a second. One at each speed has smiles,
blinks and an opening mouth. The paper's pulses are recordings: for those, set `pulse.model` to
"recorded" and `pulse.recordings_dir` to a folder of them.

jaxppg synthesize --config mcduff --clips 9 --out clips
"""


def get_config() -> dict:
    return {
        "kind": "avatar",
        "duration_s": 10.0,
        "clips_per_person": 9,
        "pulse": {"model": "four_landmark", "rate_bpm": (55, 110)},
        "avatar": {
            "schedule": "mcduff",
            "channel_weights": "mcduff",
            "channel_jitter": 0.12,
            "view_yaw_deg": (0, 0),
            "sway_deg": (0, 0),
            "smiles_per_min": (8, 16),
            "recoil_deg": (0, 0),
        },
    }
