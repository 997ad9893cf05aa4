"""A reading keeps the files, keys and attributes of release f0c5c4f: reading.json version 1."""

import json
from pathlib import Path

import pytest

import jaxppg
from jaxppg.estimation.reading import unread_summary

FOLDER = Path(__file__).parent / "f0c5c4f" / "reading"
OLD, NAMES = (json.loads((FOLDER / name).read_bytes()) for name in ("reading.json", "names.json"))


@pytest.fixture(scope="module")
def reading(face_video):
    return jaxppg.estimate(face_video.path, method="pos")


def test_the_stored_files_keep_their_keys_types_and_columns(tmp_path, reading):
    jaxppg.save_reading(reading, tmp_path)
    new = json.loads((tmp_path / "reading.json").read_bytes())
    assert new["format_version"] == OLD["format_version"] == 1
    assert OLD.keys() <= new.keys() == unread_summary("a.mp4", "missing").keys()
    for key, value in OLD.items():
        assert None in (value, new[key]) or type(new[key]) is type(value), key
    assert new["heart_rate_bpm"] == pytest.approx(OLD["heart_rate_bpm"], abs=1)
    for name, header in NAMES["csv"].items():
        assert (tmp_path / name).read_text().startswith((f"{header}\n", f"{header},"))


def test_the_returned_objects_keep_their_attributes(reading):
    objects = {
        "reading": reading,
        "windows": reading.windows,
        "vitals": reading.vitals,
        "snapshot": reading.snapshots[0],
        "live": jaxppg.LiveReading(0.0, "no_face"),
    }
    for kind, names in NAMES["attributes"].items():
        assert [name for name in names if not hasattr(objects[kind], name)] == []
    assert reading.spectrogram.shape == (len(reading.windows.start_s), 175)
    peaks_bpm = 36 + reading.spectrogram.argmax(1)
    assert peaks_bpm == pytest.approx(reading.windows.best_guess_bpm, abs=2)
