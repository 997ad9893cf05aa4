"""PulseNet, our own small network, made for compressed video in colour or grey."""

from jaxppg._core.records import CropSpec
from jaxppg.models.network import ORIGINAL, Network
from jaxppg.models.pulsenet.exposure import linear_exposure_signals
from jaxppg.models.pulsenet.loss import pulse_loss
from jaxppg.models.pulsenet.module import PulseNet, PulseNetOutput as PulseNetOutput
from jaxppg.models.pulsenet.patches import patch_signals

NETWORK = Network(
    name="pulsenet",
    build=PulseNet,
    crop=CropSpec(scale=1.05),
    chunk_frames=320,
    preprocess=patch_signals,
    loss=pulse_loss,
    margin_frames=192,
    rates_itself=True,
    inference_frames=1536,
    frame_multiple=16,
    normalizations=((ORIGINAL, patch_signals), ("linear_exposure", linear_exposure_signals)),
    any_normalization=True,
)
