import csv
import json
import shutil

import pytest

from jaxppg.cli.main import main


def evaluate(folder, out, *flags):
    data = ["--dataset", "ubfc_rppg", "--data-dir", str(folder), "--workers", "1"]
    return main(["evaluate", *data, "--method", "pos", "--out", str(out), *flags])


def metrics_in(out):
    return json.loads((out / "metrics.json").read_text())


def test_scores_windows_and_report_are_written(ubfc_folder, tmp_path, capsys):
    assert evaluate(ubfc_folder, tmp_path, "--protocol", "ouzar", "--group", "clip") == 0
    metrics = metrics_in(tmp_path)
    rows = list(csv.DictReader((tmp_path / "windows.csv").read_text().splitlines()))
    errors_bpm = [abs(float(row["rate_bpm"]) - float(row["reference_bpm"])) for row in rows]
    assert len(rows) == metrics["windows"] == 12
    assert metrics["mae_bpm"] == pytest.approx(sum(errors_bpm) / 12, abs=0.01)
    assert list(metrics["groups"]["clip"]) == ["subject1", "subject2", "subject3"]
    assert f"{metrics['mae_bpm']:.2f} bpm" in capsys.readouterr().out
    assert "subject3" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_rate_outside_the_band_names_the_protocol_that_scores_it(ubfc_folder, tmp_path, capsys):
    manifest = tmp_path / "manifest.csv"
    manifest.write_text(f"video,subject,heart_rate_bpm\n{ubfc_folder}/subject1/vid.mp4,a,35\n")
    assert evaluate(manifest, tmp_path, "--dataset", "manifest") == 0
    assert "outside 42 to 180 bpm. The protocol 'wide'" in capsys.readouterr().out
    metrics = metrics_in(tmp_path)
    assert (metrics["mae_bpm"], metrics["windows"], metrics["windows_outside_band"]) == (None, 0, 1)
    assert evaluate(manifest, tmp_path, "--dataset", "manifest", "--protocol", "wide") == 0
    assert metrics_in(tmp_path)["windows"] == 1


def test_a_file_of_the_user_s_is_not_replaced(ubfc_folder, tmp_path, capsys):
    (tmp_path / "metrics.json").write_text('{"mine": 1}')
    assert evaluate(ubfc_folder, tmp_path) == 2
    assert "metrics.json" in capsys.readouterr().err and metrics_in(tmp_path) == {"mine": 1}


def test_a_condition_reaches_the_method(ubfc_folder, tmp_path, capsys):
    assert evaluate(ubfc_folder, tmp_path, "--condition", "grey") == 1
    assert "subject1: pos needs colour" in capsys.readouterr().err
    assert not (tmp_path / "metrics.json").exists()


@pytest.mark.parametrize("flags", [[], ["--condition", "15fps"]])
def test_a_partial_result_must_be_asked_for_and_says_so(ubfc_folder, tmp_path, flags, capsys):
    folder = tmp_path / "data"
    shutil.copytree(ubfc_folder / "subject2", folder / "subject2")
    shutil.copytree(ubfc_folder / "subject1", folder / "subject1")
    (folder / "subject1" / "vid.mp4").write_text("not a video")
    assert evaluate(folder, tmp_path, *flags) == 1
    assert "--allow-partial" in capsys.readouterr().err
    assert evaluate(folder, tmp_path, *flags, "--allow-partial") == 0
    assert "PARTIAL" in capsys.readouterr().out
    metrics = metrics_in(tmp_path)
    assert list(metrics["recordings"]["failures"]) == ["subject1"]
    assert metrics["windows"] == metrics["within_5_bpm"] == 1


@pytest.mark.parametrize(
    "flags",
    [
        ["--protocol", "benezet"],
        ["--condition", "gray"],
        ["--method", "poss"],
        ["--dataset", "ubfc"],
        ["--group", "height"],
        ["--where", "part"],
        ["--workers", "0"],
    ],
)
def test_a_wrong_flag_exits_with_2(ubfc_folder, tmp_path, flags, capsys):
    assert evaluate(ubfc_folder, tmp_path, *flags) == 2
    assert flags[1] in capsys.readouterr().err
