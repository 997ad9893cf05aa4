"""The hard mix of portraits that the shipped weights train on.

Weak and wandering pulses, covered and moving faces, poor light, and heavy or repeated compression.
Frames are little larger than the face, since codecs treat a face alike in a frame of any size.
"""


def get_config() -> dict:
    return {
        "kind": "portrait",
        "duration_s": 16.0,
        "height": 176,
        "width": 160,
        "pulse": {
            "model": "four_landmark",
            "rate_bpm": (27, 240),
            # Most people are at rest, but no rate may be strange.
            "kde_rates_bpm": (*range(30, 240, 7), *range(50, 130, 2)),
            "absent": 0.06,
            "strength": (0.004, 0.022),
            "drift": (0.01, 0.08),
            "beat_variation": (0.004, 0.035),
            "breaths_per_min": (8, 28),
            "breath_baseline": (0.0, 0.4),
            "breath_amplitude": (0.02, 0.2),
            "breath_swing_bpm": (0.3, 6.0),
        },
        "portrait": {
            "retoned_share": 0.35,
            "skin_type": (0.5, 6.4),
            "glasses_share": 0.35,
            "fringe_share": 0.35,
            "beard_share": 0.15,
            "hand_share": 0.1,
            "skin_finder": "colour",
            "channel_jitter": 0.16,
            "patchiness": (0.1, 0.6),
            "flush": (0.1, 1.5),
            "face_size": (0.62, 0.92),
            "turn_deg": 8.0,
            "activity": (0.1, 2.5),
            "talk_share": 0.25,
            "exercise_share": 0.2,
            "bounce": (0.004, 0.08),
            "recoil": (0.0002, 0.002),
            "light_contrast": (0.1, 0.8),
            "colour_cast": 0.1,
            "gloss": (0.01, 0.08),
            "screen_share": 0.35,
        },
        "camera": {
            "exposure": (0.45, 1.3),
            "white_balance": 0.08,
            "contrast": (0.0, 0.4),
            "saturation": (0.65, 1.3),
            "blur": (-0.3, 0.25),
            "noise": (0.6, 3.5),
            "flicker": (0.0002, 0.004),
            "beat_share": 0.12,
            "face_flicker_share": 0.5,
            "auto_exposure_share": 0.3,
        },
        "codec": {
            "codecs": ("h264",) * 17 + ("hevc", "mpeg4", "mjpeg"),
            "presets": ("medium", "medium", "medium", "fast", "veryfast", "veryfast", "superfast"),
            "crf": (15, 26),
            "resaved_share": 0.45,
            "resaved_codecs": ("h264",) * 12 + ("hevc", "mpeg4"),
            "resaved_crf": (10, 24),
            "shrunk_share": 0.25,
            "grey_share": 0.15,
            "dimmed_share": 0.2,
            "thinned_share": 0.15,
            "key_frame_share": 0.4,
            "key_frame_interval": (1, 250),
        },
    }
