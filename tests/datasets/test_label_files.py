"""Label files as devices export them are read rightly, or refused with the remedy."""

import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from jaxppg._core.errors import DataError
from jaxppg.datasets.discovery import find_recordings
from jaxppg.datasets.labels import Reference
from jaxppg.datasets.real import RealRecording
from jaxppg.datasets.source import Source
from tests.datasets.person import Person

WHO = Person(2, 20.0)
FRAME_S = WHO.times_s(25)
FINE_S = WHO.times_s(1000, extra_s=2)
BEATS_S = np.interp(np.arange(1, 30), WHO.phase(FINE_S), FINE_S)


def table(top, form, *columns):
    return "\n".join([*top, *(form.format(*row) for row in zip(*columns, strict=True))]) + "\n"


def wave(hz, level=0.0, size=1.0):
    return level + size * WHO.pulse(WHO.times_s(hz))


def dates(times_s):
    return np.datetime64("2025-06-30T23:59:51") + np.round(1e3 * times_s).astype("timedelta64[ms]")


def rates(times_s):
    """The person's rate during the video, and then a climb to 140."""
    return np.interp(times_s, [40, 500], [WHO.rate_bpm, 140]) + np.sin(times_s / 3)


def recording(folder, text, name="a.csv", **columns):
    if text is not None:
        (folder / name).write_text(text, "utf-8")
    (folder / "a.mp4").touch()
    row = {"video": "a.mp4", "labels": name, "subject": "p", **columns}
    (folder / "manifest.csv").write_text(f"{','.join(row)}\n{','.join(map(str, row.values()))}\n")
    return find_recordings(Source("manifest", str(folder)))[0]


def labels(folder, text, **columns):
    return recording(folder, text, **columns).labels(FRAME_S)


T50, T200 = WHO.times_s(50), WHO.times_s(200)
WAVES = {
    "a faint wave on a bright 8-bit level": (
        table(["time_s,R"], "{:.2f},{:.4f}", T50, wave(50, 240, 0.5)),
        {},
    ),
    "start and rate": (
        table(["1650000000.00", "32.000000"], "{:.2f}", wave(32, 0, 90)),
        {"label_rate_hz": 32},
    ),
    "start in ms and rate": (
        table(["1650000000000", "50"], "{:.0f}", wave(50, 60, 90)),
        {"label_rate_hz": 50},
    ),
    "counts and no time": (
        table(["take 2", "CH1,CH2", "4000,4000"], "{:.4f},3", wave(200)),
        {"label_column": "CH1", "label_rate_hz": 200},
    ),
    "counts under the names": (
        table(
            ["a.acq", "5 msec/sample", "PPG", "Volts", "min\tCH7", "\t4000"],
            "{:.6G}\t{:.4f}",
            T200 / 60,
            wave(200),
        ),
        {},
    ),
    "units under given names": (
        table(
            ['"sep=\t"', "Dev_Clock\tDev_GSR\tDev_A13\t", "ms\tkOhms\tmV\t"],
            "{:.1f}\t1.2\t{:.2f}\t",
            1.6e12 + 1e3 * T50,
            wave(50, 900, 70),
        ),
        {"time_column": "Dev_Clock", "label_column": "Dev_A13"},
    ),
    "units under long names": (
        table(
            ["Dev_Timestamp,Dev_GSR,Dev_PPG_A13", "µs,no_units,mV"],
            "{:.0f},1.2,{:.2f}",
            1e6 * T50,
            wave(50, 900, 70),
        ),
        {},
    ),
    "units beside dates": (table(["time;pleth", "UTC;mV"], "{};{:.3f}", dates(T50), wave(50)), {}),
    "a date above the names": (
        table(["2025-06-30 10:00:00", "t,ppg"], "{},{:.3f}", T50, wave(50)),
        {},
    ),
    "past midnight": (
        table(["time,ppg"], "{},{:.3f}", [str(x)[11:] for x in dates(T50)], wave(50)),
        {},
    ),
    "a wave named as a rate": (
        table(["t,hr"], "{},{:.0f}", T50, wave(50, 500, 90)),
        {"reference": "ppg"},
    ),
    "eight bits and no name": (table([], "{},{:.0f}", T50, wave(50, 128, 100)), {}),
    "a clock that is ahead": (
        table(["t,ppg"], "{:.2f},{:.3f}", T50 + 7.3, wave(50)),
        {"label_offset_s": -7.3},
    ),
    "double-spaced": (table(["ppg", ""], "{:.3f}\n", wave(50)), {"label_rate_hz": 50}),
}


@pytest.mark.parametrize("way", WAVES)
def test_a_wave_keeps_its_samples_and_their_times(way, tmp_path):
    found = labels(tmp_path, WAVES[way][0], **WAVES[way][1])
    assert np.corrcoef(found["pulse"], WHO.pulse(FRAME_S))[0, 1] > 0.998
    assert found["heart_rate_bpm"].mean() == pytest.approx(WHO.rate_bpm, abs=2)


LOG_S, SPARSE_S, GAPS_S = np.arange(900.0), np.arange(0.0, 3600, 20), np.diff(BEATS_S)
RATES = {
    "start and rate": (
        table(["1650000000.0", "1.000000"], "{:.2f}", rates(LOG_S)),
        {"label_rate_hz": 1, "reference": "rate"},
    ),
    "minutes": (table(["Time (min),HR"], "{:.4f},{:.0f}", LOG_S / 60, rates(LOG_S)), {}),
    "hours": (table(["elapsed_hours;Heart rate"], "{:.6f};{:.0f}", LOG_S / 3600, rates(LOG_S)), {}),
    "minutes in a row": (
        table(["Zeit,Puls", "min,bpm"], "{:.4f},{:.0f}", LOG_S / 60, rates(LOG_S)),
        {},
    ),
    "minutes given": (
        table(["time,hr"], "{:.4f},{:.0f}", LOG_S / 60, rates(LOG_S)),
        {"time_unit": "min"},
    ),
    "sparse with a unit": (table(["time_s,hr"], "{:.0f},{:.0f}", SPARSE_S, rates(SPARSE_S)), {}),
    "seconds": (table(["time,hr"], "{:.0f},{:.0f}", LOG_S, rates(LOG_S)), {}),
    "every ten seconds": (
        table(["time,hr"], "{:.0f},{:.0f}", SPARSE_S / 2, rates(SPARSE_S / 2)),
        {},
    ),
    "milliseconds a frame": (
        table(["time,hr"], "{:.0f},{:.0f}", 1e3 * FRAME_S, rates(FRAME_S)),
        {},
    ),
    "an oximeter": (table(["time,SpO2,PR"], "{},98,{:.2f}", T50, rates(T50)), {}),
    "a long name": (table(["time,Ear PPG HR"], "{},{:.2f}", T50, rates(T50)), {}),
    "codes for no reading": (
        table(["time,hr"], "{},{:.0f}", LOG_S, np.where(LOG_S % 9 == 4, 511, rates(LOG_S))),
        {},
    ),
    "stamped intervals": (
        table(["Phone timestamp;RR-interval [ms]"], "{};{:.0f}", dates(BEATS_S[1:]), 1e3 * GAPS_S),
        {"reference": "rate"},
    ),
    "intervals under a start": (
        table(["1650000000.0, IBI"], "{:.3f},{:.3f}", BEATS_S[1:], GAPS_S),
        {},
    ),
    "bare intervals": (" ".join(f"{1e3 * x:.0f}" for x in GAPS_S), {"reference": "intervals"}),
}


@pytest.mark.parametrize("way", RATES)
def test_rates_and_beat_intervals(way, tmp_path):
    found_bpm = labels(tmp_path, RATES[way][0], **RATES[way][1])["heart_rate_bpm"]
    assert np.isfinite(found_bpm).mean() > 0.9
    assert np.nanmean(found_bpm) == pytest.approx(WHO.rate_bpm, abs=2)
    assert np.nanmax(abs(found_bpm - WHO.rate_bpm)) < 13


NOISE = np.random.default_rng(0).normal(size=len(T200))
REFUSED = {
    "a wave named as a rate": (
        table(["t,hr"], "{},{:.0f}", T50, wave(50, 700, 90)),
        {},
        "around [67].*reference",
    ),
    "the same at a rate's level": (
        table(["t_s,hr"], "{},{:.0f}", T50, wave(50, 110, 80)),
        {},
        "like a wave",
    ),
    "the same and faint": (table(["t,hr"], "{},{:.2f}", T50, wave(50, 90, 3)), {}, "like a wave"),
    "a rate with an unknown name": (
        table(["t,HF"], "{},{:.2f}", T50, rates(40 * T50)),
        {},
        "heart rate or a pulse wave",
    ),
    "the same and slow": (
        table(["time_s,HF"], "{},{:.0f}", LOG_S, rates(LOG_S)),
        {},
        "reference if it is not a wave",
    ),
    "breaths named RR": (
        table(["time_s,RR"], "{},{:.0f}", LOG_S, rates(LOG_S) / 6),
        {},
        "intervals cannot be",
    ),
    "intervals given as rates": (
        table([], "{:.3f},{:.0f}", BEATS_S[1:], 1e3 * GAPS_S),
        {"reference": "rate"},
        "intervals",
    ),
    "an ECG with no name": (
        table([], "{},{:.3f}", dates(T200), WHO.ecg(T200) + 0.02 * NOISE),
        {},
        "ECG.*reference",
    ),
    "an inverted ECG named ppg": (table(["t,ppg"], "{},{:.3f}", T200, -WHO.ecg(T200)), {}, "ECG"),
    "an ECG at 40 Hz": (table([], "{},{:.3f}", T200[::5], WHO.ecg(T200[::5])), {}, "ECG"),
    "no pulse": (table(["t,ppg"], "{},{:.3f}", T200, NOISE), {}, "no pulse at a human rate"),
    "too high a sampling rate": (
        table(["ppg"], "{:.3f}", wave(50)),
        {"label_rate_hz": 300},
        "no pulse at a human rate",
    ),
    "sparse": (
        table(["time,hr"], "{:.0f},{:.0f}", SPARSE_S, rates(SPARSE_S)),
        {},
        "steps of 20.*time_unit",
    ),
    "sparse and steady": (table(["time,hr"], "{:.0f},70", SPARSE_S[:50]), {}, "time_unit"),
    "minutes with no unit": (
        table(["time,hr"], "{:.4f},{:.0f}", LOG_S / 60, rates(LOG_S)),
        {},
        "time_unit",
    ),
    "10 ms or 10 s": (
        table(["time,hr"], "{:.0f},{:.0f}", 1e3 * T200[::2], rates(T200[::2])),
        {},
        "time_unit",
    ),
    "frames": (table(["Time (frames),hr"], "{},70", range(500)), {}, "time_unit"),
    "a clock that is ahead": (
        table(["t,ppg"], "{:.2f},{:.3f}", T50 + 3.4, wave(50)),
        {},
        "label_offset_s: -3.40",
    ),
    "dates cut to minutes": (
        table(["time,hr"], "{},70", [str(x)[:16] for x in dates(LOG_S)]),
        {},
        "label_rate_hz",
    ),
    "rounded Unix times": (
        table(["time,ppg"], "{:.5E},{:.3f}", 1.650004991e9 + T50, wave(50)),
        {},
        "label_rate_hz",
    ),
    "a clock behind": (table(["t,ppg"], "{:.2f},{:.3f}", T50 - 6, wave(50)), {}, "offset_s: 6.00"),
    "a clock far ahead": (
        table(["t,hr"], "{:.0f},{:.0f}", LOG_S + 5000, rates(LOG_S)),
        {},
        "label_offset_s: -5000",
    ),
}


@pytest.mark.parametrize("way", REFUSED)
def test_a_refusal_names_the_column_that_settles_it(way, tmp_path):
    text, columns, message = REFUSED[way]
    with pytest.raises(DataError, match=message):
        labels(tmp_path, text, **columns)


@pytest.mark.parametrize(("extra_s", "columns"), [(0, {}), (5, {"label_offset_s": 0})])
def test_a_sensor_that_started_late(extra_s, columns, tmp_path):
    own_s = WHO.times_s(50, start_s=4, extra_s=extra_s)
    pulse = labels(tmp_path, table(["t,ppg"], "{},{}", own_s, WHO.pulse(own_s)), **columns)["pulse"]
    assert np.isnan(pulse[:90]).all()
    np.testing.assert_allclose(pulse[100:], WHO.pulse(FRAME_S[100:]), atol=0.01)


@pytest.mark.parametrize("first", [0, 130])
@pytest.mark.parametrize("columns", [{}, {"label_rate_hz": 25}])
@pytest.mark.parametrize(
    ("top", "row", "empty"), [("ppg", "{}", ""), ("ppg", "{}", '""'), ("ppg,n", "{},1", ",")]
)
def test_empty_cells_are_a_gap(top, row, empty, columns, first, tmp_path):
    cells = [row.format(x) for x in wave(25)]
    cells[first : first + 7] = [empty] * 7
    pulse = labels(tmp_path, "\n".join([top, *cells]), **columns)["pulse"]
    np.testing.assert_allclose(pulse[first + 7 :], wave(25)[first + 7 :], atol=1e-6)


def test_an_empty_row_is_no_gap_where_each_frame_has_a_sample(tmp_path):
    cells = [*map(str, wave(25))]
    pulse = labels(tmp_path, "\n".join(["ppg", *cells[:9], "", *cells[9:]]))["pulse"]
    np.testing.assert_allclose(pulse, wave(25), atol=1e-6)


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_no_rate_is_invented_for_a_long_dropout(filler, tmp_path):
    pulse = np.where((T50 > 6) & (T50 < 12), filler, wave(50))
    found_bpm = labels(tmp_path, table(["t,ppg"], "{},{}", T50, pulse))["heart_rate_bpm"]
    np.testing.assert_array_equal(np.isnan(found_bpm[[145, 155, 295, 305]]), [0, 1, 1, 0])


@pytest.mark.parametrize("as_path", [str, Path])
def test_a_changed_label_file_changes_the_key_of_its_clip(as_path, tmp_path):
    (tmp_path / "a.txt").write_text("1")
    path = as_path(tmp_path / "a.txt")
    mine = RealRecording("a", "p", "a.mp4", lambda: Reference(np.loadtxt(path), None))
    before = mine.fingerprint()
    (tmp_path / "a.txt").write_text("1 2")
    assert mine.fingerprint() != before


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_stray_cell_in_a_workbook_is_ignored_and_costs_little(tmp_path):
    workbook = openpyxl.Workbook()
    for row in [("t", "ppg"), *zip(FRAME_S, wave(25), strict=True)]:
        workbook.active.append(row)
    workbook.active["XFD10000"] = workbook.active["XFD7"] = "check"
    workbook.save(tmp_path / "a.xlsx")
    labels(tmp_path, WAVES["past midnight"][0])  # Imports what the measurement would count.
    found, peak = peak_bytes(lambda: labels(tmp_path, None, name="a.xlsx"))
    np.testing.assert_allclose(found["pulse"], wave(25), atol=1e-6)
    assert peak < 5e6


def test_a_long_file_takes_a_few_times_its_size_in_memory(tmp_path):
    own_s = np.arange(40_000) / 125
    text = table(["time_s,ppg,spo2"], "{:.3f},{:.5f},98.0", own_s, WHO.pulse(own_s))
    labels(tmp_path, WAVES["past midnight"][0])
    long = recording(tmp_path, text)
    found, peak = peak_bytes(lambda: long.labels(FRAME_S))
    np.testing.assert_allclose(found["pulse"], wave(25), atol=0.02)
    assert peak < 7 * len(text)
