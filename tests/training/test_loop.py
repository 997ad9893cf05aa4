import dataclasses
import functools
import itertools
import json
import shutil
import struct
import subprocess
import sys

import jax
import numpy as np
import pytest
from tensorboardX.proto.event_pb2 import Event

from jaxppg._core.errors import CheckpointError, JaxppgError, OutputError
from jaxppg._core.files import write_text
from jaxppg.augment.example import Example
from jaxppg.training.config import Phase
from jaxppg.training.loop import Job, run_job
from jaxppg.training.network_loss import NetworkLoss, initial_variables
from jaxppg.training.optimizers import learning_rates
from jaxppg.training.step import StepConfig, parallel_step
from tests.training import toy

OPTIONS = {"dropout": 0.1}
PHASE = Phase(
    {"waves": 1}, steps=30, checkpoints=3, learning_rate=0.1, augmentations=("channel_gain",)
)


def waves(step):
    """A pulse in green, under a flicker that is as strong in every channel."""
    rng = np.random.default_rng(step)
    rates_bpm = rng.uniform(60, 120, 8)
    pulse = np.sin(2 * np.pi * (rates_bpm[:, None] * np.arange(32) / 1800 + rng.random((8, 1))))
    colours = 0.5 - 0.01 * pulse[..., None] * [0, 1, 0] + rng.normal(0, 0.01, (8, 32, 1))
    frames = np.broadcast_to(65535 * colours[:, :, None, None], (8, 32, 8, 8, 3))
    return Example(frames.astype(np.uint16), np.float32(pulse), np.float32(rates_bpm))


@pytest.fixture(scope="module")
def start():
    return initial_variables(toy.NETWORK, OPTIONS, seed=0)


compiled_once = functools.cache(parallel_step)


def job(folder, *, phase=PHASE, batch=waves, validate=None, options=OPTIONS):
    return Job(
        label="train",
        step=StepConfig.of(NetworkLoss.of(toy.NETWORK, options, phase), phase),
        rates=learning_rates(phase),
        batches=lambda step: map(batch, itertools.count(step)),
        checkpoints=phase.checkpoints,
        validate=validate,
        checkpoint_dir=folder / "checkpoints",
        curve_dir=folder / "curves",
        compile=compiled_once,
    )


def interrupt(folder, start, at):
    def batch(step):
        if step == at:
            raise KeyboardInterrupt
        return waves(step)

    with pytest.raises(KeyboardInterrupt):
        run_job(job(folder, batch=batch), start)


@pytest.fixture(scope="module")
def left_alone(tmp_path_factory, start):
    return run_job(job(tmp_path_factory.mktemp("alone")), start)


def assert_same(result, expected):
    jax.tree.map(np.testing.assert_array_equal, result[0], expected[0])
    assert json.dumps(result[1].curves) == json.dumps(expected[1].curves)


def tensorboard_points(folder, tag):
    (file,) = folder.iterdir()
    content, points = file.read_bytes(), []
    while content:
        (length,) = struct.unpack_from("<Q", content)
        event = Event.FromString(content[12 : 12 + length])
        points += [(event.step, v.simple_value) for v in event.summary.value if v.tag == tag]
        content = content[16 + length :]
    return points


def test_the_loss_falls_until_the_flicker_is_cancelled(left_alone):
    losses = [loss for _, loss in left_alone[1].curves["loss"]]
    assert losses[0] > 0.4
    assert losses[-1] < 0.15


def test_the_rate_warms_up_and_then_falls_to_its_final_share():
    phase = dataclasses.replace(PHASE, steps=200, warmup_share=0.1, final_rate_share=0.25)
    rates = learning_rates(phase)
    assert rates[0] > 0 and rates.argmax() == 20
    np.testing.assert_allclose(rates[[20, 110, 199]], [0.1, 0.0625, 0.025], rtol=1e-3)


def test_a_resumed_run_ends_as_one_left_alone(tmp_path, start, left_alone):
    interrupt(tmp_path, start, at=14)
    asked = []
    result = run_job(job(tmp_path, batch=lambda step: asked.append(step) or waves(step)), start)
    assert asked == list(range(10, 30))
    assert_same(result, left_alone)
    shown = tensorboard_points(tmp_path / "curves", "loss")
    np.testing.assert_allclose(shown, left_alone[1].curves["loss"], rtol=1e-6)


def scramble_arrays(folder):
    for path in (folder / "arrays").rglob("d/*"):
        content = bytearray(path.read_bytes())
        content[::7] = bytes(byte ^ 0x10 for byte in content[::7])
        path.write_bytes(content)


def change_history(folder):
    path = folder / "progress.json"
    path.write_text(path.read_text().replace('"chosen_step": 20', '"chosen_step": 21'))


def empty_every_file(folder):
    for path in folder.rglob("*"):
        if path.is_file():
            path.write_bytes(b"")


@pytest.mark.parametrize("damage", [scramble_arrays, change_history, empty_every_file])
def test_a_damaged_checkpoint_costs_only_its_own_steps(tmp_path, start, left_alone, capsys, damage):
    interrupt(tmp_path, start, at=25)
    damage(tmp_path / "checkpoints" / "20")
    assert_same(run_job(job(tmp_path), start), left_alone)
    said = capsys.readouterr().err
    assert "20 is damaged" in said and "going on from 10" in said


def test_a_checkpoint_of_another_format_is_refused_and_kept(tmp_path, start):
    interrupt(tmp_path, start, at=14)
    path = tmp_path / "checkpoints" / "10" / "progress.json"
    path.write_text(json.dumps({**json.loads(path.read_text()), "version": 2}))
    with pytest.raises(CheckpointError, match="format 2"):
        run_job(job(tmp_path), start)
    assert path.exists()


def test_a_disk_that_fills_during_a_save_loses_no_checkpoint(tmp_path, start, left_alone):
    resource = pytest.importorskip("resource")
    interrupt(tmp_path, start, at=14)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    fill = job(
        tmp_path, validate=lambda _: resource.setrlimit(resource.RLIMIT_FSIZE, (99, limits[1]))
    )
    try:
        with pytest.raises(CheckpointError, match="step 20 .* free some space"):
            run_job(fill, start)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in (tmp_path / "checkpoints").iterdir()] == ["10"]
    assert_same(run_job(job(tmp_path), start), left_alone)


def test_the_best_checkpoint_is_kept_across_a_restart(tmp_path, start):
    errors_bpm, seen = iter([5.0, 2.0, None, 3.0]), []

    def validate(variables):
        seen.append(variables)
        if (error_bpm := next(errors_bpm)) is None:
            raise KeyboardInterrupt
        return error_bpm

    with pytest.raises(KeyboardInterrupt):
        run_job(job(tmp_path, validate=validate), start)
    chosen, history = run_job(job(tmp_path, validate=validate), start)
    assert (history.chosen_step, history.chosen_error_bpm) == (20, 2.0)
    jax.tree.map(np.testing.assert_array_equal, chosen, seen[1])


def test_the_weights_kept_are_the_running_average(tmp_path, start):
    raw = []
    each_step = dataclasses.replace(PHASE, steps=3)
    unaveraged = dataclasses.replace(each_step, average_decay=0.0)
    run_job(job(tmp_path / "raw", phase=unaveraged, validate=raw.append), start)
    average, _ = run_job(job(tmp_path / "averaged", phase=each_step), start)
    first, second, third = (variables["params"]["Dense_0"]["kernel"] for variables in raw)
    expected = 2 / 12 * (1 / 11 * first + 10 / 11 * second) + 10 / 12 * third
    np.testing.assert_allclose(average["params"]["Dense_0"]["kernel"], expected, atol=1e-6)


def test_a_bad_batch_is_skipped_and_many_stop_the_run(tmp_path, start):
    def bad(step):
        return waves(step)._replace(pulse=np.full((8, 32), np.nan, np.float32))

    one_bad = job(tmp_path / "one", batch=lambda step: bad(step) if step == 3 else waves(step))
    variables, history = run_job(one_bad, start)
    assert history.skipped_steps == 1
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(variables))
    with pytest.raises(JaxppgError, match="Lower the learning rate"):
        run_job(job(tmp_path / "all", batch=bad), start)


def test_bfloat16_learns_alike_and_keeps_float32_weights(tmp_path, start, left_alone):
    phase = dataclasses.replace(PHASE, bfloat16=True)
    variables, history = run_job(job(tmp_path, phase=phase), start)
    assert {leaf.dtype for leaf in jax.tree.leaves(variables)} == {np.dtype("float32")}
    gaps = np.abs(np.subtract(history.curves["loss"], left_alone[1].curves["loss"]))
    assert 0 < gaps.max() < 0.05


def test_muon_learns_and_resumes(tmp_path):
    options, phase = {"width": 8}, dataclasses.replace(PHASE, optimizer="muon", augmentations=())
    start = initial_variables(toy.NETWORK, options, 0)
    whole = job(tmp_path, phase=phase, options=options)
    expected = run_job(whole, start)
    assert expected[1].curves["loss"][-1][1] < 0.15
    shutil.rmtree(tmp_path / "checkpoints" / "30")
    assert_same(run_job(whole, start), expected)
    assert not list(tmp_path.glob("checkpoints/*.damaged"))


def test_another_programs_checkpoints_and_curves_are_kept(tmp_path, start):
    theirs = [tmp_path / "curves/events.out.tfevents.1.host", tmp_path / "checkpoints/5/state.pt"]
    write_text(theirs[0], "mine")
    interrupt(tmp_path, start, at=14)
    write_text(theirs[1], "mine")
    with pytest.raises(OutputError, match="5 is not this job's"):
        run_job(job(tmp_path), start)
    assert [path.read_text() for path in theirs] == ["mine", "mine"]


@pytest.mark.slow
def test_a_full_disk_gives_one_message_however_many_arrays_there_are(tmp_path):
    pytest.importorskip("resource")
    script = f"""
import resource, numpy as np, jaxppg
from jaxppg import training
def fill(variables):
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
params = {{str(n): np.random.default_rng(n).random(2000, "f") for n in range(20)}}
loss = lambda variables, batch, key: variables["params"]["0"].sum()
try:
    config, workdir = training.TrainConfig(steps=1), {str(tmp_path)!r}
    training.train(loss, {{"params": params}}, None, config, workdir=workdir, validate=fill)
except jaxppg.CheckpointError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "File too large" in done.stdout and "Traceback" not in done.stderr
