import jax
import numpy as np
import pytest
from scipy import signal, stats

from jaxppg import synth
from jaxppg._core.errors import ConfigError, DataError
from jaxppg._core.jit import compiled
from jaxppg.synth.pulse import PulseConfig, kde_bandwidth_bpm, resting_rate_bpm, sample_pulse

FPS, FRAMES = 30.0, 1800
KEYS = jax.random.split(jax.random.key(0), 12)


@pytest.fixture(scope="module", params=["benezeth", "four_landmark"])
def people(request):
    config = PulseConfig(model=request.param, rate_bpm=(45, 180), noise=(0, 0))
    sample = jax.jit(jax.vmap(lambda key: sample_pulse(key, config, FRAMES, FPS)))
    return jax.device_get(sample(KEYS))


def peaks(pulse):
    return signal.find_peaks(pulse, prominence=0.55)[0]


def test_the_label_is_the_rate_that_the_waveform_has_to_the_end(people):
    for pulse, rate_bpm in zip(people.pulse, people.heart_rate_bpm, strict=True):
        late = peaks(pulse)[-25:]
        counted_bpm = 60 * FPS * (len(late) - 1) / (late[-1] - late[0])
        assert counted_bpm == pytest.approx(rate_bpm[late[0] : late[-1]].mean(), rel=0.01)


def test_the_phase_is_whole_at_each_peak(people):
    for pulse, phase in zip(people.pulse, people.phase, strict=True):
        at_peaks = phase[peaks(pulse)]
        assert np.abs(at_peaks - np.round(at_peaks)).max() < 0.12


def test_the_heart_quickens_as_the_lungs_fill(people):
    quickening, filling = np.diff(people.heart_rate_bpm), np.diff(people.breathing)
    assert np.corrcoef(quickening.ravel(), filling.ravel())[0, 1] > 0.2


def test_kde_samples_follow_scipys_density():
    rates = tuple(np.random.default_rng(0).normal([70, 130], 5, (20, 2)).ravel())
    keys = jax.random.split(KEYS[0], 3000)
    ranges = PulseConfig(rate_bpm=(25, 250), kde_rates_bpm=rates).ranges()
    sampled = jax.jit(jax.vmap(lambda key: resting_rate_bpm(key, ranges)))(keys)
    kde = stats.gaussian_kde(rates)
    assert kde_bandwidth_bpm(rates) == pytest.approx(np.sqrt(kde.covariance.item()))
    assert stats.ks_2samp(sampled, kde.resample(3000, seed=0)[0]).pvalue > 0.01


def recorded(key, config, frames):
    sample = compiled(sample_pulse, "config", "frames", seldom_run=True)
    return sample(key, config, frames, FPS, recordings=config.recordings(frames / FPS))


def write_recording(path, header, rate_bpm=66):
    times_s = np.arange(4000) / 125
    columns = {
        "": np.arange(4000),
        "Time [s]": times_s.round(2),
        "PLETH": 0.5 + 0.2 * np.sin(2 * np.pi * rate_bpm / 60 * times_s),
        "RESP": np.sin(2 * np.pi * 0.25 * times_s),
    }
    table = np.column_stack([columns[name.strip()] for name in header])
    np.savetxt(path, table, delimiter=",", header=",".join(header), comments="")


@pytest.mark.parametrize(
    "header", [("Time [s]", " RESP", " PLETH"), ("", "Time [s]", " PLETH", " RESP")]
)
def test_a_recording_keeps_its_own_rate(tmp_path, header):
    write_recording(tmp_path / "signals.csv", header)
    (tmp_path / "numerics.csv").write_text("Time [s], HR, PULSE\n0,66,66\n1,66,66\n9,66,66\n")
    config = PulseConfig(model="recorded", recordings_dir=str(tmp_path))
    physiology = recorded(KEYS[0], config, 360)
    assert float(physiology.heart_rate_bpm.mean()) == pytest.approx(66, abs=0.5)
    assert np.corrcoef(physiology.pulse, np.cos(2 * np.pi * physiology.phase))[0, 1] > 0.97
    with pytest.raises(DataError, match="holds 60 s of pulse"):
        recorded(KEYS[0], config, 1800)


def test_a_stored_clip_names_its_recording(tmp_path):
    (tmp_path / "0.csv").write_text("Time [s], HR\n0,66\n1,66\n")
    for rate_bpm in (60, 90):
        write_recording(tmp_path / f"{rate_bpm}.csv", ("Time [s]", "PLETH"), rate_bpm)
    pulse = {"model": "recorded", "recordings_dir": str(tmp_path), "absent": 0.0}
    shape = {"duration_s": 2.0, "height": 96, "width": 96, "portrait.stills": 1}
    config = synth.synth_config("portraits", shape | {"pulse": pulse})
    clips = [synth.make_clip(config, index) for index in range(5)]
    found = {(x.attributes["recording"], round(x.labels["heart_rate_bpm"].mean())) for x in clips}
    assert found == {("60.csv", 60), ("90.csv", 90)}


def test_a_stretch_in_which_the_sensor_slipped_is_not_used(tmp_path):
    times_s = np.arange(9000) / 100
    slipped = (times_s > 30) & (times_s < 45)
    swings = 3 * np.sin(2 * np.pi * 0.7 * times_s + 4 * np.sin(times_s))
    pulse = np.where(slipped, swings, np.sin(2 * np.pi * 1.5 * times_s))
    table = np.column_stack([times_s, pulse])
    np.savetxt(tmp_path / "finger.csv", table, delimiter=",", header="time,ppg", comments="")
    config = PulseConfig(model="recorded", recordings_dir=str(tmp_path))
    for key in jax.random.split(KEYS[0], 20):
        physiology = recorded(key, config, 360)
        assert np.corrcoef(physiology.pulse, np.cos(2 * np.pi * physiology.phase))[0, 1] > 0.7
        assert float(physiology.heart_rate_bpm.mean()) == pytest.approx(90, abs=3)


def test_real_recordings_have_plausible_rates(shared):
    config = PulseConfig(model="recorded", recordings_dir=str(shared / "data" / "bidmc"))
    for key in jax.random.split(KEYS[0], 30):
        physiology = recorded(key, config, 450)
        hz, power = signal.periodogram(np.asarray(physiology.pulse), FPS, "hann", 8192)
        peak_bpm = 60 * hz[hz > 0.7][power[hz > 0.7].argmax()]
        assert float(physiology.heart_rate_bpm.mean()) == pytest.approx(peak_bpm, abs=3)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rate_bpm": (120, 60)}, "lower value first"),
        ({"rate_bpm": (1, 2)}, "from 25 to 260"),
        ({"model": "recorded"}, "recordings_dir"),
    ],
)
def test_a_wrong_field_is_named(fields, message):
    with pytest.raises(ConfigError, match=message):
        PulseConfig(**fields)


def test_each_uneven_rhythm_has_its_own_pattern_of_intervals():
    names = ("variable", "paced", "premature", "irregular")
    calm = {"rate_bpm": (70, 70), "drift": (0, 0), "beat_variation": (0, 0)}
    config = PulseConfig(
        breath_swing_bpm=(0, 0), **calm, **{f"{name}_share": 0.2 for name in names}
    )
    keys = jax.random.split(KEYS[0], 200)
    people = jax.jit(jax.vmap(lambda key: sample_pulse(key, config, FRAMES, FPS)))(keys)
    kinds = []
    for phase, rate_bpm in zip(*jax.device_get((people.phase, people.heart_rate_bpm)), strict=True):
        assert rate_bpm.mean() == pytest.approx(np.ptp(phase), rel=0.01)  # Beats in a minute.
        lengths = np.diff(np.interp(np.arange(2, int(phase[-1])), phase, np.arange(FRAMES)))
        spread, change = np.log(lengths).std(), np.diff(np.log(lengths)).std()
        tests = {
            "steady": spread < 0.005,
            "premature": np.mean(abs(lengths / np.median(lengths) - 1) < 0.005) > 0.35,
            "paced": change < 0.9 * spread,
            "variable": spread < 0.1,
        }
        kinds.append(next((name for name, holds in tests.items() if holds), "irregular"))
    assert all(22 <= kinds.count(name) <= 58 for name in ("steady", *names))
    with pytest.raises(ConfigError, match="add up to 1.2"):
        PulseConfig(paced_share=0.6, irregular_share=0.6)
