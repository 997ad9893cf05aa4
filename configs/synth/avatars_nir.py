"""The people of `avatars`, filmed at 850 nm by a camera with its own lamp.

jaxppg synthesize --config avatars_nir --clips 4 --out clips
"""

from jaxppg import load_config


def get_config() -> dict:
    return load_config("avatars", "synth") | {"modality": "nir"}
