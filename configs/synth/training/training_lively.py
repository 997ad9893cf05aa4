"""More portraits for the shipped weights: clearer pulses, less steady hearts and cameras."""

from jaxppg import load_config


def get_config() -> dict:
    config = load_config("training_portraits", "synth")
    config |= {"seed": 1, "duration_s": 15.0, "height": 160, "width": 144}
    config["pulse"] |= {
        "absent": 0.1,
        "strength": (0.006, 0.028),
        "surge": (0.0, 0.28),
        "filling": (0.3, 1.5),
        "beat_variation": (0.004, 0.045),
        "breath_swing_bpm": (0.3, 7.0),
    }
    config["portrait"] |= {"face_size": (0.7, 0.98), "exercise_share": 0.18}
    config["codec"] |= {
        "codecs": ("h264",) * 16 + ("hevc", "mpeg4", "mjpeg", "lossless"),
        "crf": (16, 26),
        "resaved_share": 0.55,
        "shrunk_share": 0.18,
        "grey_share": 0.08,
        "dimmed_share": 0.12,
        "thinned_share": 0.08,
        "shaken_share": 0.33,
    }
    return config
