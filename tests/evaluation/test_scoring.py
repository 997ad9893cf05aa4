import csv
import dataclasses

import numpy as np
import pytest
import scipy.signal

from jaxppg._core.errors import ConfigError
from jaxppg._core.records import Clip, Prediction
from jaxppg.evaluation.protocols import PROTOCOLS, Protocol, get_protocol, register_protocol
from jaxppg.evaluation.scoring import score_clip
from jaxppg.evaluation.summary import summarise
from jaxppg.evaluation.window_table import write_windows

TIMES_S = np.arange(1800) / 30


def sine(rate_bpm, times_s=TIMES_S):
    return np.sin(2 * np.pi * rate_bpm / 60 * times_s)


def clip_at(rate_bpm, times_s=TIMES_S, name="a", **attributes):
    ones = np.ones(len(times_s))
    pulse = sine(rate_bpm, times_s)
    return Clip(name, name, np.empty(0), times_s, ones > 0, pulse, rate_bpm * ones, attributes)


def score(clip, pulse, protocol="default"):
    return score_clip(clip, Prediction(pulse), get_protocol(protocol))


def test_default_protocol_equals_a_plain_scipy_version():
    noise = np.random.default_rng(0).normal(size=1800)
    filtered = scipy.signal.filtfilt(*scipy.signal.butter(2, (0.7, 3), "bandpass", fs=30), noise)
    expected = []
    for start in range(0, 1351, 15):
        hertz, power = scipy.signal.periodogram(filtered[start : start + 450], 30, "hann", 18000)
        expected.append(60 * hertz[420 + power[420:1801].argmax()])
    np.testing.assert_allclose(score(clip_at(70), noise).rate_bpm, expected)


@pytest.mark.parametrize(
    ("name", "windows"),
    {"default": 91, "benezeth": 91, "mcduff": 2, "wang_chahl": 6, "ou": 1, "ouzar": 30}.items(),
)
def test_each_protocol_has_its_windows_and_finds_the_error(name, windows):
    summary = summarise([score(clip_at(90), sine(100), name)])
    assert summary["windows"] == windows
    assert summary["mae_bpm"] == pytest.approx(10, abs=0.3)
    assert PROTOCOLS[name].describe().startswith(name)


@pytest.mark.parametrize("rate_bpm", [30, 34, 75, 220])
def test_the_wide_protocol_reads_30_to_220_bpm_past_a_strong_harmonic(rate_bpm):
    pulse = sine(rate_bpm) + sine(2 * rate_bpm)
    result = score(dataclasses.replace(clip_at(rate_bpm), pulse=pulse), pulse, "wide")
    np.testing.assert_allclose([result.rate_bpm, result.reference_bpm], rate_bpm, atol=0.5)


def test_benezeths_snr_counts_noise_up_to_240_bpm():
    pulse = sine(80) + 0.5 * sine(215)
    snr_db = [score(clip_at(80), pulse, name).snr_db[40] for name in ("benezeth", "default")]
    assert snr_db[0] == pytest.approx(9, abs=1.5)  # 6 dB, and 3 dB from the filter.
    assert snr_db[1] > snr_db[0] + 5


def test_ouzars_reference_is_the_rate_of_each_two_seconds():
    true_bpm = 80 + 10 * np.sin(2 * np.pi * TIMES_S / 8 + np.pi / 4)
    pulse = np.sin(2 * np.pi * np.cumsum(true_bpm) / 1800)
    clip = dataclasses.replace(clip_at(80, reference="ppg"), pulse=pulse)
    expected = true_bpm.reshape(30, 60).mean(1)
    np.testing.assert_allclose(
        score(clip, pulse, "ouzar").reference_bpm[1:-1], expected[1:-1], atol=2
    )


def test_a_registered_protocol_is_found_by_name():
    register_protocol(Protocol("Halves", window_s=30, hop_s=30))
    try:
        assert len(score(clip_at(70), sine(70), "Halves").rate_bpm) == 2
    finally:
        PROTOCOLS.unregister("Halves")


def test_a_misspelt_protocol_gets_the_right_name():
    with pytest.raises(ConfigError, match="mcduff"):
        get_protocol("macduff")


def test_dropped_frames_do_not_move_the_rate():
    times_s = TIMES_S[(TIMES_S < 30) | (np.arange(1800) % 2 == 0)]
    result = score(clip_at(80, times_s), sine(80, times_s))
    np.testing.assert_allclose([result.rate_bpm, result.reference_bpm], 80, atol=0.11)


def test_no_estimate_counts_as_a_flat_pulse():
    nothing = np.full(1800, np.nan)
    for prediction in (Prediction(nothing), Prediction(None, nothing), Prediction(np.ones(1800))):
        summary = summarise([score_clip(clip_at(72), prediction, get_protocol())])
        assert (summary["windows"], summary["mae_bpm"]) == (91, pytest.approx(30, abs=0.01))


def test_rates_are_averaged_over_a_window():
    rates_bpm = np.where(TIMES_S < 5, 60.0, 90.0)
    result = score_clip(clip_at(80), Prediction(None, rates_bpm), get_protocol())
    assert result.rate_bpm[[0, -1]] == pytest.approx([80, 90])


def test_labels_without_a_waveform_are_used_and_a_pulseless_clip_is_counted_apart():
    rate_only = dataclasses.replace(clip_at(80), pulse=np.zeros(1800))
    summary = summarise([score(rate_only, sine(83)), score(clip_at(0), sine(83))])
    assert summary["mae_bpm"] == pytest.approx(3, abs=0.01)
    assert (summary["windows"], summary["windows_without_reference"]) == (91, 91)
    assert np.isnan(summarise([])["mae_bpm"])


def test_a_reference_that_its_own_label_contradicts_is_counted():
    clip = dataclasses.replace(clip_at(60), pulse=sine(60) + 2 * sine(95))
    assert summarise([score(clip, sine(60))])["windows_with_doubtful_reference"] == 91


@pytest.mark.parametrize("harmonic", [2, 3])
def test_the_reference_is_never_a_harmonic_of_the_labelled_rate(harmonic):
    clip = dataclasses.replace(clip_at(56), pulse=sine(55) + 3 * sine(55 * harmonic))
    np.testing.assert_allclose(score(clip, sine(55)).reference_bpm, 55, atol=0.1)
    # In an uneven pulse, the highest peak may be the harmonic of its fastest stretch.
    clip = dataclasses.replace(clip, pulse=sine(55) + 3 * sine(50 * harmonic))
    np.testing.assert_allclose(score(clip, sine(55)).reference_bpm, 56, atol=0.1)


@pytest.mark.parametrize(("true_bpm", "labelled_bpm"), [(34, 34), (34, 68), (39, 39), (208, 208)])
def test_a_rate_outside_the_band_is_counted_apart_and_scored_by_wide(true_bpm, labelled_bpm):
    pulse = np.exp(2 * sine(true_bpm))  # With harmonics, as a real one.
    clip = dataclasses.replace(clip_at(labelled_bpm, name="b", reference="ppg"), pulse=pulse)
    summary = summarise([score(clip, pulse), score(clip_at(70), sine(72))])
    assert (summary["windows"], summary["mae_bpm"]) == (91, pytest.approx(2, abs=0.01))
    assert (summary["windows_outside_band"], summary["windows_without_reference"]) == (91, 0)
    np.testing.assert_allclose(score(clip, pulse, "wide").reference_bpm, true_bpm, atol=0.5)


@pytest.mark.parametrize("rate_bpm", [42, 180])
def test_the_edges_of_the_band_are_scored(rate_bpm):
    assert summarise([score(clip_at(rate_bpm), sine(rate_bpm))])["windows"] == 91


def test_a_window_that_lies_mostly_in_a_gap_of_the_labels_is_not_scored():
    clip = dataclasses.replace(clip_at(70), heart_rate_bpm=np.where(TIMES_S < 20.2, np.nan, 70))
    summary = summarise([score(clip, sine(70))])
    assert (summary["windows_without_reference"], summary["windows_outside_band"]) == (26, 0)


def test_summary_groups_and_intervals():
    cases = [("s10", 60, 61, 1), ("s2", 80, 77, 1), ("s3", 100, 108, 5)]
    short = TIMES_S[:600]
    scores = [
        score(clip_at(true, short, name, skin_type=skin), sine(read, short))
        for name, true, read, skin in cases
    ]
    summary = summarise(scores, ["skin_type", "subject", "rate_range", "absent"])
    expected = {
        "mae_bpm": 4,
        "bias_bpm": 2,
        "rmse_bpm": np.sqrt(74 / 3),
        "sd_bpm": np.std([1, -3, 8]),
        "mape_percent": 100 * np.mean([1 / 60, 3 / 80, 8 / 100]),
        "within_5_bpm": 2 / 3,
        "pearson_r": np.corrcoef([60, 80, 100], [61, 77, 108])[0, 1],
    }
    assert {name: summary[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    # With three people, one draw in 27 holds the best alone, and one the worst.
    assert summary["intervals"]["mae_bpm"] == pytest.approx([1, 8], abs=0.01)
    groups = summary["groups"]
    assert list(groups) == ["skin_type", "subject", "rate_range"]
    assert list(groups["subject"]) == ["s2", "s3", "s10"]
    assert groups["skin_type"]["1"]["mae_bpm"] == pytest.approx(2, abs=0.01)
    assert groups["rate_range"]["over 90 bpm"]["mae_bpm"] == pytest.approx(8, abs=0.01)
    assert groups["skin_type"]["5"]["intervals"] == {}


def test_names_stay_text_in_the_window_table(tmp_path):
    clip = clip_at(70, TIMES_S[:300], name='=SUM(1,"2")')
    write_windows(tmp_path / "windows.csv", [score(clip, sine(75, clip.times_s))])
    (row,) = csv.DictReader((tmp_path / "windows.csv").read_text().splitlines())
    assert row["clip"] == "'" + clip.name
    assert float(row["rate_bpm"]) == pytest.approx(75, abs=0.11)
