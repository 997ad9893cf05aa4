"""A reading as one self-contained page, with no scripts, made to be read on a phone."""

import html
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from jaxppg import __version__
from jaxppg.estimation.rate.windows import runs
from jaxppg.estimation.reading import SPECTROGRAM_BPM, Reading
from jaxppg.estimation.roi.stream import Snapshot
from jaxppg.reports.page import page_html
from jaxppg.reports.video_charts import Chart, data_address

_CLOSE_UP_S = 10.0
_MAX_POINTS = 1500
_MAX_DOTS = 300
_OUTLINE_RGB = (60, 255, 160)
_NOT_MEDICAL = (
    '<p class="soft">jaxppg is not a medical device. '
    "Do not use this page to diagnose or treat anyone.</p>"
)


def report_html(reading: Reading) -> str:
    """Returns the page of one reading."""
    sections = [_headline(reading), _notes(reading), _vitals(reading)]
    if np.isfinite(reading.windows.best_guess_bpm).any():
        sections += [_rate(reading), _quality(reading), _pulse(reading)]
        sections += [_intervals(reading), _spectrogram(reading)]
    elif reading.pulse.any():
        sections.append(_pulse(reading))
    sections.insert(len(sections) if reading.face is None else 1, _snapshots(reading))
    who = "" if reading.face is None else f" of face {reading.face}"
    return _page(f"Heart rate{who} in {_name(reading)}", sections, reading)


def group_html(readings: Sequence[Reading], links: Sequence[str]) -> str:
    """Returns the page that shows who is who in one video, with a link to each person's page."""
    people = "".join(map(_person_card, readings, links))
    caption = "Faces are numbered from the left, by where each was first seen."
    sections = [_group_picture(readings), f'<p class="soft">{caption}</p>{people}', _NOT_MEDICAL]
    return _page(f"Heart rates in {_name(readings[0])}", sections, readings[0])


def _name(reading: Reading) -> str:
    return Path(reading.video).name or reading.video


def _page(title: str, sections: Sequence[str], reading: Reading) -> str:
    style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    rate = "" if reading.fps is None else f" at {reading.fps:.1f} frames a second"
    footer = (
        f"{reading.duration_s:.1f} s{rate}, read by jaxppg {__version__} with {reading.method}. "
        "Nothing was uploaded. This page holds pictures from the video, so share it with care."
    )
    return page_html(title, "".join(sections), style=style, footer=footer)


def _group_picture(readings: Sequence[Reading]) -> str:
    """Returns the frame that shows the most people, with each one's number."""
    by_time: dict[float, dict[int | None, Snapshot]] = {}
    for reading in readings:
        for shot in reading.snapshots:
            if shot.outline is not None:
                by_time.setdefault(shot.time_s, {})[reading.face] = shot
    if not by_time:
        return ""
    time_s, shots = max(by_time.items(), key=lambda item: len(item[1]))
    picture, labels = next(iter(shots.values())).picture, []
    for face, shot in shots.items():
        assert shot.outline is not None
        picture = _outlined(picture, shot.outline)
        left, top = (100 * shot.outline.min(0) / picture.shape[1::-1]).clip(0, 90)
        labels.append(f'<b style="left:{left:.1f}%;top:{top:.1f}%">{face}</b>')
    return (
        f'<figure class="group"><p><img alt="The people" src="{data_address(picture, ".jpeg")}">'
        f"{''.join(labels)}</p><figcaption>{time_s:.0f} s</figcaption></figure>"
    )


def _person_card(reading: Reading, link: str) -> str:
    shot = next((shot for shot in reading.snapshots if shot.outline is not None), None)
    shown_s = reading.times_s[reading.has_face]
    if reading.heart_rate_bpm is None:
        result = f"<b>No reading.</b> {html.escape(reading.reason or '')}"
    else:
        result = f"<b>{reading.heart_rate_bpm:.0f} beats a minute</b>, {reading.quality_text}"
    return (
        f'<div class="person">{"" if shot is None else _snapshot(shot)}<div>'
        f'<h2><a href="{html.escape(link)}">Face {reading.face}</a></h2><p>{result}</p>'
        f'<p class="soft">Seen from {shown_s[0]:.0f} to {shown_s[-1]:.0f} s.</p></div></div>'
    )


def _headline(reading: Reading) -> str:
    if reading.heart_rate_bpm is None:
        figure = '<p class="rate none">No reading</p>'
        detail = html.escape(reading.reason or "")
    else:
        figure = f'<p class="rate">{reading.heart_rate_bpm:.0f} <small>beats a minute</small></p>'
        detail = (
            f"{reading.quality_text.capitalize()}. "
            f"The pulse was clear for {reading.reliable_share:.0%} of the video."
        )
    return f"{figure}<p>{detail}</p>{_NOT_MEDICAL}"


def _notes(reading: Reading) -> str:
    titles = {
        "For a better recording" if reading.reliable else "What to try": reading.advice,
        "About this video": reading.warnings,
    }
    return "".join(
        f'<div class="note"><b>{title}</b>'
        f"<ul>{''.join(f'<li>{html.escape(note)}</li>' for note in notes)}</ul></div>"
        for title, notes in titles.items()
        if notes
    )


def _vitals(reading: Reading) -> str:
    if not reading.reliable:
        return ""
    vitals = reading.vitals
    hrv = ("ms", vitals.hrv_quality, vitals.hrv_note)
    breathing = ("a minute", vitals.breathing_quality, vitals.breathing_note)
    figures = {
        "Variability, SDNN": (vitals.sdnn_ms, *hrv),
        "Variability, RMSSD": (vitals.rmssd_ms, *hrv),
        "Breaths": (vitals.breathing_rate_per_min, *breathing),
    }
    cards = []
    for name, (value, unit, quality, note) in figures.items():
        if value is None:
            cards.append(_card(name, "Withheld", note or "The beats do not support it."))
        else:
            cards.append(_card(name, f"{value:.0f} {unit}", f"Quality {quality:.2f}"))
    if reading.rhythm is None:
        cards.append(_card("Rhythm", "Withheld", "It needs more clear beats."))
    else:
        cards.append(_card("Rhythm", reading.rhythm.capitalize(), "This is not a diagnosis."))
    return f"<dl>{''.join(cards)}</dl>"


def _card(name: str, figure: str, detail: str) -> str:
    return f"<div><dt>{name}</dt><dd>{figure}<small>{html.escape(detail)}</small></dd></div>"


def _section(title: str, caption: str, *parts: str) -> str:
    return f'\n<h2>{title}</h2><p class="soft">{caption}</p>{"".join(parts)}'


def _chart(reading: Reading, low: float, high: float) -> Chart:
    return Chart((0, reading.duration_s), (low, high))


def _away(reading: Reading, chart: Chart) -> str:
    edges_s = np.r_[reading.times_s, reading.duration_s]
    spans = [(edges_s[run.start], edges_s[run.stop]) for run in runs(~reading.has_face)]
    return chart.bands(spans, "away") + chart.bands([(t, t) for t in reading.cuts_s], "cut")


def _rate(reading: Reading) -> str:
    windows = reading.windows
    rates_bpm = windows.heart_rate_bpm
    low, high = (np.nanmin(rates_bpm), np.nanmax(rates_bpm)) if reading.reliable else (45, 200)
    chart = _chart(reading, low - 10, high + 10)
    guesses_bpm = np.where(windows.reliable, np.nan, windows.best_guess_bpm)
    marks = [
        _away(reading, chart),
        chart.dots(windows.time_s, guesses_bpm, "faint"),
        chart.line(windows.time_s, rates_bpm, "strong" if len(rates_bpm) > 1 else "point"),
    ]
    caption = "Beats a minute, in windows of up to 10 s."
    caption += " Grey dots are guesses, not to be trusted." * bool(np.isfinite(guesses_bpm).any())
    caption += " In grey bands this face is not in view." * (not reading.has_face.all())
    caption += " Dashed lines are cuts." * bool(reading.cuts_s)
    return _section("Rate", caption, chart.html("Heart rate over time", marks))


def _quality(reading: Reading) -> str:
    windows, chart = reading.windows, _chart(reading, -0.04, 1.04)
    draw = chart.line if len(windows.quality) > 1 else chart.dots
    line = draw(windows.time_s, windows.quality, "quality" if len(windows.quality) > 1 else "beat")
    caption = "The chance that each window's rate is within 5 beats a minute of the truth."
    if not reading.quality_calibrated:
        caption = "A score that ranks the windows. For this method it is not a probability."
    elif reading.rhythm == "irregular":
        caption += " Irregular beats are counted over 30 s, and may be 10% off."
    plot = chart.html("Quality over time", [_away(reading, chart), line], kind="low")
    return _section("Quality", caption, plot)


def _pulse(reading: Reading) -> str:
    times_s, windows = reading.times_s, reading.windows
    pulse = np.where(reading.has_face, reading.pulse, np.nan)
    reach = 1.25 * np.nanpercentile(abs(pulse), 99.5) or 1.0
    start_s = windows.start_s[np.argmax(windows.quality + np.isfinite(windows.best_guess_bpm))]
    end_s = min(start_s + _CLOSE_UP_S, reading.duration_s)
    near, inside = (
        Chart((start_s, end_s), (-reach, reach)),
        (times_s >= start_s) & (times_s <= end_s),
    )
    beats_s = reading.vitals.beat_times_s
    beats_s = beats_s[(beats_s >= start_s) & (beats_s <= end_s)]
    marks = [
        near.line(times_s[inside], pulse[inside], "wave"),
        near.dots(beats_s, np.interp(beats_s, times_s, pulse), "beat"),
    ]
    charts = [near.html("The clearest stretch of the pulse", marks, scale=False, kind="low")]
    caption = "Blood volume in the skin, with a dot on each beat."
    if not reading.reliable:
        caption = "What the method made of the skin. It is not a pulse to trust."
    if reading.duration_s > 1.2 * _CLOSE_UP_S:
        whole = _chart(reading, -reach, reach)
        marks = [_away(reading, whole), whole.line(*_thinned(times_s, pulse), "wave")]
        charts.append(whole.html("The whole pulse", marks, scale=False, kind="low"))
        caption += " First the clearest 10 s, then the whole video."
    return _section("Pulse", caption, *charts)


def _intervals(reading: Reading) -> str:
    beats_s = reading.vitals.beat_times_s
    intervals_ms = 1000 * reading.vitals.intervals_s
    if np.isfinite(intervals_ms).sum() < 2:
        return ""
    chart = _chart(reading, np.nanmin(intervals_ms) - 50, np.nanmax(intervals_ms) + 50)
    marks = [_away(reading, chart), chart.line(*_thinned(beats_s[1:], intervals_ms), "wave")]
    if len(intervals_ms) <= _MAX_DOTS:
        marks.append(chart.dots(beats_s[1:], intervals_ms, "beat"))
    caption = "Milliseconds from each beat to the next. The line breaks where beats are not clear."
    error_ms = 1000 * np.sqrt(2) * np.median(reading.vitals.beat_uncertainty_s)
    caption += f" Noise in the video alone moves an interval by about {error_ms:.0f} ms."
    if reading.rhythm is not None:
        caption += f" The rhythm looks {reading.rhythm}."
    caption += (
        " This is not a diagnosis: noise and motion can make a steady heart look uneven, and a "
        "camera can miss an uneven one. If you are worried about your heart, ask a doctor."
    )
    return _section("Beat intervals", caption, chart.html("Beat intervals over time", marks))


def _thinned(times_s: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keeps the lowest and highest of each few points, which looks the same in a smaller page."""
    if len(values) <= 2 * _MAX_POINTS:
        return times_s, values
    edges = np.linspace(0, len(values), _MAX_POINTS, endpoint=False).astype(int)
    ends = np.column_stack([np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)])
    return np.repeat(times_s[edges], 2), ends.ravel()


def _spectrogram(reading: Reading) -> str:
    slowest, fastest = SPECTROGRAM_BPM
    windows, chart = reading.windows, _chart(reading, slowest - 0.5, fastest + 0.5)
    shares = reading.spectrogram * np.isfinite(windows.best_guess_bpm)[:, None]
    # One scale for every page, so that noise looks faint. A pure tone peaks at a share of 0.11.
    levels = cv2.convertScaleAbs(np.sqrt(shares.T[::-1] / 0.11), alpha=255)
    size = (min(levels.shape[1], _MAX_POINTS), levels.shape[0])
    colours = cv2.applyColorMap(cv2.resize(levels, size), cv2.COLORMAP_MAGMA)[..., ::-1]
    span_s = (windows.time_s[0] - 0.5, windows.time_s[-1] + 0.5)
    if len(shares) < 4:
        span_s = (windows.start_s[0], windows.end_s[-1])
    caption = "The strength of each rate, in beats a minute. A clear pulse is one bright line."
    plot = chart.html("Spectrogram", [chart.image(np.ascontiguousarray(colours), *span_s)])
    return _section("Spectrogram", caption, plot)


def _snapshots(reading: Reading) -> str:
    figures = "".join(map(_snapshot, reading.snapshots))
    caption = "The face that was followed, and the crop that the method was given."
    if not reading.has_face.any():
        caption = "Frames from the video."
    return _section("What was seen", caption, f'<div class="shots">{figures}</div>')


def _snapshot(shot: Snapshot) -> str:
    picture, crop, note = shot.picture, "", ", not in view"
    if shot.outline is not None:
        picture = _outlined(picture, shot.outline)
        pixels = cv2.convertScaleAbs(shot.crop.clip(0, 1), alpha=255)
        crop, note = f'<img class="crop" alt="The crop" src="{data_address(pixels)}">', ""
    return (
        f'<figure><div><img alt="The frame" src="{data_address(picture, ".jpeg")}">{crop}</div>'
        f"<figcaption>{shot.time_s:.0f} s{note}</figcaption></figure>"
    )


def _outlined(picture: np.ndarray, outline: np.ndarray) -> np.ndarray:
    corners = np.rint(outline).astype(np.int32)
    return cv2.polylines(picture.copy(), [corners], True, _OUTLINE_RGB, 2, cv2.LINE_AA)
