"""Manifests and label files, as people write them."""

import os

import numpy as np
import pytest

from jaxppg._core.errors import DataError
from jaxppg.datasets.discovery import find_recordings
from jaxppg.datasets.source import Source
from tests.datasets.person import Person

WHO = Person(1, 10.0)
FRAME_S, OWN_S = WHO.times_s(30), WHO.times_s(100)
PULSE = WHO.pulse(OWN_S)


def lines(header, form, *columns):
    return "\n".join([header, *(form.format(*row) for row in zip(*columns, strict=True))])


def recordings(folder, manifest, encoding="utf-8"):
    (folder / "Clips").mkdir(exist_ok=True)
    for name in ("Zoë.mp4", "b.mp4"):
        (folder / "Clips" / name).touch()
    (folder / "manifest.csv").write_text(manifest, encoding)
    return find_recordings(Source("manifest", str(folder)))


def labels(folder, text, **columns):
    (folder / "a.csv").write_text(text)
    header, row = ",".join(columns), ",".join(map(str, columns.values()))
    (found,) = recordings(folder, f"video,labels,subject,{header}\nClips/b.mp4,a.csv,p,{row}")
    return found.labels(FRAME_S)


@pytest.mark.parametrize(
    ("manifest", "encoding"),
    [
        ("video,labels,subject,sex,Lux Level\nClips/Zoë.mp4,a.csv,7,f,2.5", "utf-8"),
        (
            "Study 2;;\n\nSUBJECT;Video;Label;Gender;lux level\n7;clips\\ZOË.MP4;A.csv;F;2,5",
            "cp1252",
        ),
        (
            'File\tGround truth\tParticipant\tSex\tlux_level\n"D:\\data\\Clips\\Zoe\u0308.mp4"\t'
            ".\\a.csv\t7\tFemale\t2.5\n\t\t\t\t",
            "utf-16",
        ),
    ],
)
def test_one_manifest_written_in_many_ways(manifest, encoding, tmp_path):
    (tmp_path / "a.csv").write_text(lines("time,ppg", "{},{}", OWN_S, PULSE))
    (found,) = recordings(tmp_path, manifest, encoding)
    assert (found.name, found.subject) == ("Clips/Zoë.mp4", "7")
    assert found.attributes == {"sex": "female", "lux_level": 2.5}
    np.testing.assert_allclose(found.labels(FRAME_S)["pulse"], WHO.pulse(FRAME_S), atol=0.02)


def test_spellings_of_one_person_are_one_subject(tmp_path):
    found = recordings(tmp_path, "video,hr,subject\nClips/b.mp4,70,S01\nClips/Zoë.mp4,80,s1")
    assert [recording.subject for recording in found] == ["S01", "S01"]
    np.testing.assert_allclose(found[1].labels(FRAME_S)["heart_rate_bpm"], 80)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (
            "video,labels\nClips/b.mp4,a.csv",
            "needs a header with the columns video, labels and sub",
        ),
        ("video,labels,subject\nClips/b.mp4,a.csv,", "line 2: it has no subject"),
        ("video,labels,subject\nClips/b.mp4,,p", "line 2: it has no labels"),
        ("video,hr,subject\nClips/b.mp4,70,p\nclips/B.mp4,70,q", "line 3: its video is also on l"),
        ("video,hr,subject,fps\nClips/b.mp4,70,p,0", "fps is 0"),
        ("video,hr,subject,modality\nClips/b.mp4,70,p,heat", "Write one of rgb, nir"),
    ],
)
def test_a_wrong_manifest_names_the_line(manifest, message, tmp_path):
    with pytest.raises(DataError, match=message):
        recordings(tmp_path, manifest)


@pytest.mark.parametrize("name", ["#2 take.mp4", "# 2.mp4", "#take"])
def test_a_row_that_starts_with_a_hash_sign_is_a_recording(name, tmp_path):
    (tmp_path / name).touch()
    rows = f"#a note\nClips/b.mp4,70,p\n{name},70,q\n# Clips/Zoë.mp4,70,r"
    found = recordings(tmp_path, f"video,hr,subject\n{rows}")
    assert [recording.name for recording in found] == [name, "Clips/b.mp4"]
    (found,) = recordings(tmp_path, "subject,video,hr\n#7,Clips/b.mp4,70")
    assert found.subject == "#7"


def test_manifests_that_were_joined_keep_every_row(tmp_path):
    text = "video,hr,subject\nClips/b.mp4,70,p\nvideo,hr,subject\nClips/Zoë.mp4,70,q"
    assert [recording.subject for recording in recordings(tmp_path, text)] == ["p", "q"]


@pytest.mark.parametrize(
    ("rows", "is_found"),
    [
        ("D:/old/Clips/b.mp4,D:/old/Clips/a.csv,p", True),
        ("/old/{0}/Clips/b.mp4,/old/{0}/a.csv,p", True),
        ("Clips/b.mp4,/old/p2/a.csv,p", False),
        ("Clips/b.mp4,/old/p2/Clips/a.csv,p", False),
        ("/old/Clips/b.mp4,/old/p2/a.csv,p", False),
        ("/old/p2/Clips/b.mp4,/old/p2/Clips/a.csv,p\n/old/p3/Clips/b.mp4,/old/p3/a.csv,q", False),
    ],
)
def test_a_copied_folder_is_followed_but_a_name_alone_is_not(rows, is_found, tmp_path):
    (tmp_path / "Clips").mkdir()
    for name in ("a.csv", "Clips/a.csv"):
        (tmp_path / name).write_text(lines("time,ppg", "{},{}", OWN_S, PULSE))
    found = recordings(tmp_path, "video,labels,subject\n" + rows.format(tmp_path.name))[0]
    if is_found:
        np.testing.assert_allclose(found.labels(FRAME_S)["pulse"], WHO.pulse(FRAME_S), atol=0.02)
    else:
        with pytest.raises(DataError, match="line 2: there is no file '/old/p2/"):
            found.labels(FRAME_S)


def test_paths_in_another_letter_case_do_not_list_a_folder_for_each_row(tmp_path, monkeypatch):
    for number in range(300):
        (tmp_path / f"take{number}.mp4").touch()
    listed, listdir = [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda folder: listed.append(folder) or listdir(folder))
    found = recordings(tmp_path, lines("video,hr,subject", "TAKE{0}.MP4,70,p{0}", range(300)))
    assert [x.name.lower() for x in found] == [f"take{number}.mp4" for number in range(300)]
    assert len(listed) < 5


def test_a_name_in_an_unknown_code_page_is_not_guessed(tmp_path):
    (found,) = recordings(tmp_path, "video,hr,subject\nClips/Zoë.mp4,70,p", "cp850")
    with pytest.raises(DataError, match="line 2.*save the manifest as UTF-8"):
        found.frames()


STAMPS = np.datetime64("2024-01-31T23:59:55") + np.round(1000 * OWN_S).astype("timedelta64[ms]")
LABEL_FILES = {
    "seconds": (lines("Time (s),Pleth,HR", "{},{},70", OWN_S, PULSE), {}),
    "milliseconds": (lines("t_ms;BVP", "{:.0f};{}", 1000 * OWN_S, PULSE).replace(".", ","), {}),
    "unit not stated": (lines("timestamp,ppg", "{:.0f},{}", 1.7e12 + 1000 * OWN_S, PULSE), {}),
    "dates": (lines("time,ppg", "{},{}", STAMPS, PULSE), {}),
    "clock": (lines("time,ppg", "14:05:{:06.3f},{}", OWN_S, PULSE), {}),
    "coarse clock": (lines("time,ppg", "{:.0f},{}", np.floor(OWN_S), PULSE), {}),
    "newest first": (lines("time,ppg", "{},{}", OWN_S[::-1], PULSE[::-1]), {}),
    "no header": (lines("", "{} {}", OWN_S, PULSE), {}),
    "index column": (lines(",time,green", "{},{},{}", range(1000), OWN_S, PULSE), {}),
    "one a frame": (lines("", "{}", WHO.pulse(FRAME_S)), {}),
    "one line": (" ".join(map(str, WHO.pulse(FRAME_S))), {}),
    "rate given": (lines("wave", "{}", PULSE), {"label_rate_hz": 100}),
    "columns given": (lines("", "1,{},{}", PULSE, OWN_S), {"label_column": 2, "time_column": 3}),
    "late and inverted": (
        lines("time,ppg", "{},{}", OWN_S + 2, -PULSE),
        {"label_offset_s": -2, "invert_labels": "Yes"},
    ),
}


@pytest.mark.parametrize("way", LABEL_FILES)
def test_one_pulse_written_in_many_ways(way, tmp_path):
    text, columns = LABEL_FILES[way]
    found = labels(tmp_path, text, **columns)
    np.testing.assert_allclose(found["pulse"], WHO.pulse(FRAME_S), atol=0.04)


def test_an_ecg_or_a_rate_stands_in_for_the_pulse(tmp_path):
    ecg = labels(tmp_path, lines("time,ECG", "{},{}", OWN_S, WHO.ecg(OWN_S)))
    assert np.corrcoef(ecg["pulse"], WHO.pulse(FRAME_S))[0, 1] > 0.93
    rate = labels(tmp_path, "time,Pulse (bpm)\n0,60\n5,70\n10,80\n")
    np.testing.assert_allclose(rate["heart_rate_bpm"], 60 + 2 * FRAME_S, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("ppg", "{}", PULSE), "1000 samples and no times.*300 frames.*label_rate_hz"),
        (lines("time,ppg", "{},{}", range(1000), PULSE), "steps of 1 .no unit.*time_unit"),
        (lines("time,a,b", "{},{},1", OWN_S, PULSE), "which column.*time, a, b"),
        (lines("time,pulse", "{},{:.0f}", OWN_S, 70 + OWN_S), "heart rate or a pulse wave"),
        (lines("time,ppg", "01/02/2024 10:00:{:.2f},{}", OWN_S, PULSE), "line 2: '01/02/2024"),
        (lines("time,ppg", "{},{}", OWN_S % 6, PULSE), "line 602: the time goes backwards"),
    ],
    ids=["untimed", "counter", "columns", "pulse", "date", "backwards"],
)
def test_an_ambiguous_label_file_names_the_cause(text, message, tmp_path):
    with pytest.raises(DataError, match=message):
        labels(tmp_path, text)
