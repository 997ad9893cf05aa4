import csv
import dataclasses
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from painted_faces import painted
from video_files import save

import jaxppg
from jaxppg._core import outputs
from jaxppg.cli.main import main
from jaxppg.estimation import batch
from jaxppg.reports.video_files import output_folders

HOSTILE_NAME = "<img src=x onerror=alert(1)>&.mp4"


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_one_video_leaves_the_files_of_the_contract(tmp_path, face_video, capsys):
    video = tmp_path / HOSTILE_NAME
    video.symlink_to(face_video.path)
    assert main(["estimate", str(video), "--out", str(tmp_path / "out")]) == 0
    rate_bpm = float(re.search(r"([\d.]+) bpm", capsys.readouterr().out)[1])
    assert rate_bpm == pytest.approx(face_video.heart_rate_bpm, abs=2)

    assert (tmp_path / "out/pulse.csv").read_text().startswith("time_s,pulse\n")
    times_s, pulse = np.loadtxt(tmp_path / "out/pulse.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(times_s, face_video.times_s, atol=1e-3)
    assert np.corrcoef(pulse, face_video.pulse)[0, 1] > 0.6
    rates_bpm = [float(row["heart_rate_bpm"]) for row in rows(tmp_path / "out/rates.csv")]
    assert len(rates_bpm) == 11 and np.median(rates_bpm) == pytest.approx(rate_bpm, abs=0.06)
    assert 21 <= len(rows(tmp_path / "out/beats.csv")) <= 25

    page = (tmp_path / "out/report.html").read_text()
    assert "not a medical device" in page and "<img src=x" not in page
    assert all(f"<h2>{part}</h2>" in page for part in ("Rate", "Quality", "Pulse", "Spectrogram"))
    assert {link[:11] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:image/"}


def test_every_video_gets_its_object_and_folder_in_order(tmp_path, face_video, capsys, monkeypatch):
    monkeypatch.setattr(batch, "core_count", lambda: 4)
    monkeypatch.chdir(tmp_path)
    clips = {"a": painted(face_video, 60, 9, 15), "b": painted(face_video, 120, 9, 15)}
    for folder, frames in (*clips.items(), ("c", clips["a"][:30])):
        (tmp_path / folder).mkdir()
        save(tmp_path / folder / "vid.mkv", frames, fps=15, codec="ffv1", pixels="bgr0")
    videos = ["./a/vid.mkv", "missing.mp4", "b/vid.mkv", "c/vid.mkv"]
    assert main(["estimate", *videos, "--json", "--out", "out", "--method", "pos"]) == 1

    objects = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [found["video"] for found in objects] == videos
    rates_bpm = [found["heart_rate_bpm"] for found in objects]
    assert rates_bpm == [pytest.approx(60, abs=1), None, pytest.approx(120, abs=1), None]
    assert [found["reliable"] for found in objects] == [True, False, True, False]
    assert all(
        found.keys() == objects[0].keys() and 0 <= found["quality"] <= 1 for found in objects
    )
    assert sorted(path.name for path in Path("out").iterdir()) == ["a-vid", "b-vid", "c-vid"]
    assert len(rows(Path("out/c-vid/pulse.csv"))) == 30
    assert "too short" in Path("out/c-vid/report.html").read_text()


def test_folders_differ_and_stay_inside_whatever_the_names(tmp_path):
    videos = ["a/v.mp4", "a/v.mp4", "a/V.mov", "b/a/v.mp4", "...mp4", "..", "/", "x" * 255]
    folders = output_folders(tmp_path, videos)
    assert len({folder.name.casefold() for folder in folders}) == len(videos)
    assert all(folder.resolve().parent == tmp_path.resolve() for folder in folders)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method", "poss"], "Did you mean 'pos'"),
        (["--fps", "0"], "frame rate"),
        (["--face", "-1"], "from the left"),
        (["--box", "0,0,0,0"], "width and height"),
        (["--out", __file__], "Cannot write"),
    ],
)
def test_a_wrong_flag_exits_with_2_before_any_work(capsys, flags, message):
    assert main(["estimate", "missing.mp4", "--json", *flags]) == 2
    output = capsys.readouterr()
    assert message in output.err and not output.out


def test_the_process_prints_json_alone_and_loads_nothing_that_it_can_spare(face_video):
    command = [sys.executable, "-X", "importtime", "-m", "jaxppg", "estimate", "--json"]
    result = subprocess.run([*command, face_video.path], capture_output=True, text=True, check=True)
    assert json.loads(result.stdout)["reliable"] is True
    assert all(line.startswith("import time:") for line in result.stderr.splitlines())
    loaded = {line.rsplit("|", 1)[-1].strip() for line in result.stderr.splitlines()}
    spared = {"tensorflow_datasets", "grain", "orbax", "optax", "matplotlib", "scipy.signal"}
    assert "jax" in loaded and not loaded & spared


def test_a_folder_holds_one_videos_results_and_a_users_files_are_kept(tmp_path, face_video, capsys):
    def names():
        return {path.relative_to(out).as_posix() for path in out.rglob("[!.]*")}

    out, frames = tmp_path / "out", painted(face_video, 60, 9, 15)
    video = str(save(tmp_path / "v.mkv", frames[:30], fps=15, codec="ffv1", pixels="bgr0"))
    reading = jaxppg.estimate(video, method="pos")
    jaxppg.save_reading([dataclasses.replace(reading, face=n) for n in (0, 1)], out)
    (out / outputs.RECORD).unlink()  # As older releases left it.
    command = ["estimate", "--method=pos", f"--out={out}", video]
    main(command)
    assert names() == {"report.html", "reading.json", "pulse.csv", "rates.csv", "beats.csv"}
    main([*command, video])
    assert {name.partition("/")[0] for name in names()} == {
        folder.name for folder in output_folders(out, [video, video])
    }

    capsys.readouterr()
    (out / "pulse.csv").write_text("time_s,pulse\n0,1\n")
    assert main(command) == 2
    said = capsys.readouterr()
    assert f"{out / 'pulse.csv'} is not this job's" in said.err and not said.out
    with pytest.raises(jaxppg.OutputError):
        jaxppg.save_reading(reading, out)
    assert (out / "pulse.csv").read_text() == "time_s,pulse\n0,1\n"
