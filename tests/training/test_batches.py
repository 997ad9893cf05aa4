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
from jaxppg.training.network_loss import NetworkLoss, initial_variables
from jaxppg.training.step import StepConfig, initial_state, parallel_step
from tests.training import fake_synthesis, toy

PHASE = Phase({}, batch_size=12)
BANKS = [fake_synthesis.face_bank(None, crop=toy.NETWORK.crop)] * 2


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


def chunks(mixture, patch, *, steps, phase=PHASE, hosts=1, devices=1, cpu=True, start=0):
    """The chunks of each step, [steps, B, ...] in order of row, and the most stored ones sent."""

    def on_device(batch, step):
        key, banks = jax.random.key(step), BANKS[: len(mixture.configs)]
        return mixture.map_chunks(lambda row, chunk: (row, chunk), batch, key, banks)

    patch.setattr(batches, "_on_cpu", lambda: cpu)
    patch.setattr(jax, "device_count", lambda: hosts * devices)
    patch.setattr(jax, "local_device_count", lambda: devices)
    by_host = []
    for host in range(hosts):
        patch.setattr(jax, "process_index", lambda host=host: host)
        stored = [None] if mixture.shares[0] else []
        made = mixture.batches(phase, stored, [1], seed=3, start_step=start)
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
    mixture = Mixture.of(PHASE, toy.NETWORK, 3, [(at_rates(50, 60), 6), (at_rates(150, 160), 1)])
    one, sent = chunks(mixture, fakes, steps=100)
    rates = one.heart_rate_bpm
    shares = [np.mean(rates < 0), np.mean((rates > 0) & (rates < 100)), np.mean(rates > 100)]
    np.testing.assert_allclose(shares, [0.3, 0.6, 0.1], atol=0.015)
    assert sent == 4  # 3.6 rows of 12, rounded up.
    assert len(np.unique(rates)) > 0.99 * rates.size

    for layout in ({"devices": 4}, {"cpu": False}, {"hosts": 2, "devices": 2, "cpu": False}):
        other, sent = chunks(mixture, fakes, steps=100, start=80, **layout)
        np.testing.assert_allclose(other.heart_rate_bpm, rates[80:], rtol=1e-6)
        np.testing.assert_allclose(other.frames, one.frames[80:], atol=1e-6)
        assert sent == 4


def test_stretch_changes_the_pulse_and_its_label_alike(fakes):
    phase = dataclasses.replace(PHASE, stretch=(0.5, 2.0))
    network = dataclasses.replace(toy.NETWORK, chunk_frames=300, extra_labels=("breathing",))
    made, sent = chunks(Mixture.of(phase, network, 0, [(at_rates(80, 80), 1)]), fakes, steps=4)
    peaks_bpm = 1800 / 9000 * np.abs(np.fft.rfft(made.pulse, 9000)).argmax(-1)
    np.testing.assert_allclose(peaks_bpm, made.heart_rate_bpm, atol=0.6)
    assert 40 <= peaks_bpm.min() < 50 and 130 < peaks_bpm.max() <= 160 and sent == 0
    np.testing.assert_array_equal(made.breathing, -made.pulse)


def test_rebalancing_takes_rare_rates_three_times_as_often(fakes):
    phase = dataclasses.replace(PHASE, rebalance=True)
    mixture = Mixture.of(phase, toy.NETWORK, 0, [(at_rates(70, 110), 1)])
    rates = chunks(mixture, fakes, steps=100)[0].heart_rate_bpm
    assert np.mean(rates > 90) == pytest.approx(0.75, abs=0.04)


@pytest.mark.slow
def test_the_real_online_step_lowers_for_accelerators_with_no_callback(monkeypatch):
    config = jaxppg.synth_config("portraits", {"portrait.stills": 1})
    bank = jaxppg.synth.face_bank(config, crop=toy.NETWORK.crop)
    phase = Phase({}, batch_size=2, stretch=(0.8, 1.2), augmentations=("mirror", "channel_gain"))
    mixture = Mixture.of(phase, toy.NETWORK, 0, [(config, 1)])
    step = StepConfig.of(NetworkLoss.of(toy.NETWORK, {}, phase, mixture=mixture), phase)
    state = initial_state(step, initial_variables(toy.NETWORK, {}, 0), 0)
    batch = distributed.split_rows(next(mixture.batches(phase, [], [], seed=0, start_step=0)))
    state, rate, constants = distributed.replicate((state, np.float32(1), {"banks": [bank]}))

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr("jaxppg.training.step.compiler_options", lambda seldom_run: {})
    traced = jax.jit(parallel_step(step)).trace(state, batch, rate, constants)
    for platform in ("cuda", "tpu"):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        assert "all_reduce" in text
        assert not any(word in text for word in ("callback", "stablehlo.send", "infeed"))


def lengths_in_turn(patch, stored, online=(), start=0):
    """Returns each batch's frames a chunk, and its chunks' rates. A source is (seconds, share)."""

    def stored_batches(phase, network, sets, shares, *, seed, start_step, batch_size, rows):
        (clips,), shape = sets, (len(rows), network.chunk_frames)
        for step in itertools.count(start_step):
            rates = np.full(len(rows), -100 * clips.infos[0].duration_s - step, np.float32)
            yield Example(np.zeros((*shape, 8, 8, 3), np.uint16), np.zeros(shape, "f"), rates)

    def on_device(batch):
        banks = BANKS[: len(online)]
        return mixture.map_chunks(lambda row, chunk: chunk, batch, jax.random.key(0), banks)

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
