"""The classical methods through the whole path: synthesis, tracking, the skin mask and scoring."""

import pytest

import jaxppg
from jaxppg.methods.classical.registry import classical_names

STILL_AND_LOSSLESS = {
    "height": 128,
    "width": 128,
    "duration_s": 20.0,
    "pulse.strength": (0.01, 0.014),
    "portrait.activity": (0.0, 0.0),
    "codec.codecs": ("lossless",),
}


# `ica_second` misses a pulse that is the strongest source, as it is in these clips.
@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in classical_names() if name != "ica_second"])
def test_the_rate_is_within_2_bpm_on_still_lossless_clips(name):
    source = jaxppg.Source("synthetic", overrides=STILL_AND_LOSSLESS, clips=6, split="test")
    by_clip = jaxppg.evaluate(source, name, groups=["clip"], workers=1).metrics["groups"]["clip"]
    errors_bpm = [round(summary["mae_bpm"], 2) for summary in by_clip.values()]
    print(name, errors_bpm)
    assert len(errors_bpm) == 6 and max(errors_bpm) < 2
