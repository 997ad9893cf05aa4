"""Stored and online rows in one batch. `vmap` stands in for the devices."""

import dataclasses
import itertools
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxppg
from jaxppg.augment.example import Example
from jaxppg.training import batches, distributed
from jaxppg.training.batches import Mixture, TwoLengths
from jaxppg.training.config import Phase
from tests.training import fake_synthesis, toy

PHASE = Phase({}, batch_size=12)
BANK = fake_synthesis.face_bank(None, crop=toy.NETWORK.crop)


def mix_of(online):
    return jaxppg.synth.mix_of([x for x, _ in online], [BANK] * len(online)) if online else None


def at_rates(low, high):
    return jaxppg.synth_config("portraits", {"pulse.rate_bpm": (low, high)})


@pytest.fixture
def fakes(monkeypatch):
    """A stored chunk's rate is minus its number in the run."""

    def stored_batches(*unused, seed, start_step, batch_size, rows):
        for step in itertools.count(start_step):
            frames = np.zeros((len(rows), 32, 8, 8, 3), np.uint16)
            numbers = np.float32(1 + step * batch_size + np.array(rows))
            yield Example(frames, np.zeros((len(rows), 32), np.float32), -numbers)

    monkeypatch.setattr(batches, "stored_batches", stored_batches)
    fake_synthesis.install(monkeypatch.setattr)
    return monkeypatch


def chunks(
    online,
    patch,
    *,
    steps,
    stored=0,
    phase=PHASE,
    network=toy.NETWORK,
    hosts=1,
    devices=1,
    cpu=True,
    start=0,
):
    """The chunks of each step, [steps, B, ...] in order of row, and the most stored ones sent."""

    def on_device(batch, step):
        key = jax.random.key(step)
        return mixture.map_chunks(lambda row, chunk: (row, chunk), batch, key, mix_of(online))

    mixture = Mixture.of(phase, network, stored, online)
    patch.setattr(batches, "is_cpu", lambda: cpu)
    patch.setattr(jax, "device_count", lambda: hosts * devices)
    patch.setattr(jax, "local_device_count", lambda: devices)
    by_host = []
    for host in range(hosts):
        patch.setattr(jax, "process_index", lambda host=host: host)
        made = mixture.batches(phase, [None] * bool(stored), [1], seed=3, start_step=start)
        by_host.append([distributed.split_rows(next(made)) for _ in range(start, steps)])
    run = jax.jit(jax.vmap(on_device, (0, None), axis_name=distributed.DEVICES))
    found, sent = [], 0
    for step, parts in enumerate(zip(*by_host, strict=True), start):
        batch = jax.tree.map(lambda *x: np.concatenate(x), *parts)
        sent = max(sent, batch.stored.heart_rate_bpm.size if batch.stored else 0)
        rows, chunk = jax.tree.map(np.concatenate, jax.device_get(run(batch, step)))
        assert sorted(rows) == list(range(phase.batch_size))
        found.append(jax.tree.map(lambda x, rows=rows: x[np.argsort(rows)], chunk))
    return jax.tree.map(lambda *x: np.stack(x), *found), sent


def test_rows_follow_the_shares_and_not_the_devices_or_the_first_step(fakes):
    online = [(at_rates(50, 60), 6), (at_rates(150, 160), 1)]
    one, sent = chunks(online, fakes, stored=3, steps=100)
    rates = one.heart_rate_bpm
    shares = [np.mean(rates < 0), np.mean((rates > 0) & (rates < 100)), np.mean(rates > 100)]
    np.testing.assert_allclose(shares, [0.3, 0.6, 0.1], atol=0.015)
    assert sent == 4  # 3.6 rows of 12, rounded up.
    assert len(np.unique(rates)) > 0.99 * rates.size

    for layout in ({"devices": 4}, {"cpu": False}, {"hosts": 2, "devices": 2, "cpu": False}):
        other, sent = chunks(online, fakes, stored=3, steps=100, start=80, **layout)
        np.testing.assert_allclose(other.heart_rate_bpm, rates[80:], rtol=1e-6)
        np.testing.assert_allclose(other.frames, one.frames[80:], atol=1e-6)
        assert sent == 4


def test_stretch_changes_the_pulse_and_its_label_alike(fakes):
    phase = dataclasses.replace(PHASE, stretch=(0.5, 2.0))
    network = dataclasses.replace(toy.NETWORK, chunk_frames=300, extra_labels=("breathing",))
    made, sent = chunks([(at_rates(80, 80), 1)], fakes, steps=4, phase=phase, network=network)
    peaks_bpm = 1800 / 9000 * np.abs(np.fft.rfft(made.pulse, 9000)).argmax(-1)
    np.testing.assert_allclose(peaks_bpm, made.heart_rate_bpm, atol=0.6)
    assert 40 <= peaks_bpm.min() < 50 and 130 < peaks_bpm.max() <= 160 and sent == 0
    np.testing.assert_array_equal(made.breathing, -made.pulse)


def test_rebalancing_takes_rare_rates_three_times_as_often(fakes):
    phase = dataclasses.replace(PHASE, rebalance=True)
    rates = chunks([(at_rates(70, 110), 1)], fakes, steps=100, phase=phase)[0].heart_rate_bpm
    assert np.mean(rates > 90) == pytest.approx(0.75, abs=0.04)


def test_mixtures_that_differ_in_ranges_and_shares_have_one_step():
    first = Mixture.of(PHASE, toy.NETWORK, 0, [(at_rates(50, 60), 6), (at_rates(70, 80), 1)])
    assert first == Mixture.of(PHASE, toy.NETWORK, 0, [(at_rates(90, 99), 1)] * 2)
    assert first != Mixture.of(PHASE, toy.NETWORK, 1, [(at_rates(50, 60), 6)])


@pytest.mark.slow
def test_pulsenets_online_step_lowers_for_accelerators_with_few_loops(monkeypatch):
    from benchmarks.synthesis.online_training import loop_iterations, lowered_step, training

    setup = training(batch_size=2, people=1, take_s=0.4)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    for platform, traced, text in lowered_step(setup):
        assert "all_reduce" in text, platform
        assert not any(word in text for word in ("callback", "stablehlo.send", "infeed"))
        assert loop_iterations(traced.jaxpr) < 800


def lengths_in_turn(patch, stored, online=(), start=0):
    """Returns each batch's frames a chunk, and its chunks' rates. A source is (seconds, share)."""

    def stored_batches(phase, network, sets, shares, *, seed, start_step, batch_size, rows):
        (clips,), shape = sets, (len(rows), network.chunk_frames)
        for step in itertools.count(start_step):
            rates = np.full(len(rows), -100 * clips.infos[0].duration_s - step, np.float32)
            yield Example(np.zeros((*shape, 8, 8, 3), np.uint16), np.zeros(shape, "f"), rates)

    def on_device(batch):
        return mixture.map_chunks(lambda _, chunk: chunk, batch, jax.random.key(0), mix_of(configs))

    patch.setattr(batches, "stored_batches", stored_batches)
    patch.setattr(jax, "device_count", lambda: 1)
    patch.setattr(jax, "local_device_count", lambda: 1)
    sets = [SimpleNamespace(infos=[SimpleNamespace(duration_s=s)]) for s, _ in stored]
    shares = [share for _, share in stored]
    configs = [(dataclasses.replace(at_rates(s * 20, s * 20), duration_s=s), x) for s, x in online]
    phase = dataclasses.replace(PHASE, long_chunks=3)
    network = dataclasses.replace(toy.NETWORK, chunk_frames=32)
    mixture = TwoLengths.of(phase, network, list(zip(sets, shares, strict=True)), configs)
    made = itertools.islice(
        mixture.batches(phase, sets, shares, seed=0, start_step=start), 40 - start
    )
    run = jax.jit(jax.vmap(on_device, axis_name=distributed.DEVICES))
    chunks = [run(distributed.split_rows(batch)) for batch in made]
    return [(x.pulse.shape[-1], np.rint(x.heart_rate_bpm[0]).tolist()) for x in chunks]


def test_long_clips_give_long_chunks_by_their_share_and_a_resumed_run_gets_the_same(fakes):
    stored = [(2.0, 3), (9.0, 1)]
    whole = lengths_in_turn(fakes, stored)
    assert [x for frames, x in whole if frames == 32] == [[-200 - n] * 12 for n in range(30)]
    assert [x for frames, x in whole if frames == 96] == [[-900 - n] * 4 for n in range(10)]
    assert lengths_in_turn(fakes, stored, start=17) == whole[17:]
    assert lengths_in_turn(fakes, [(9.0, 1)])[-1] == (96, [-939] * 4)


def test_online_sources_give_chunks_as_long_as_their_clips_allow(fakes):
    whole = lengths_in_turn(fakes, [(9.0, 1)], online=[(3.0, 4), (5.0, 3)])
    assert [x for frames, x in whole if frames == 32] == [[60] * 12] * 20
    assert [x for frames, x in whole if frames == 96] == [
        [-900 - n, 100, 100, 100] for n in range(20)
    ]


def test_long_chunks_need_long_clips(fakes):
    with pytest.raises(jaxppg.DataError, match="Long chunks last 3.2 s"):
        lengths_in_turn(fakes, [(3.0, 1)], online=[(3.0, 1)])
