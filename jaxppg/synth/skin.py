"""The one optical model of skin: its colour, and how strongly it shows the pulse.

Light that is not mirrored at the surface takes one of two paths. A little scatters straight back
from the epidermis and meets no blood. The rest crosses the melanin, is coloured by haemoglobin in
the dermis, and crosses the melanin again. Only that part pulses, so melanin both darkens the skin
and weakens its pulse.

Colours are linear, [..., 3]. In NIR (850 nm) the three channels are equal. `melanin` is the optical
depth of the epidermis in red, there and back. `blood` is the dermis's blood volume, 1 at rest.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

SkinModel = Literal["optical", "fitted"]

# The pulse's relative strength in red, green and blue, as each paper gives it.
CHANNEL_WEIGHTS = {
    "benezeth": (0.23, 0.41, 0.36),
    "mcduff": (0.36, 0.41, 0.23),
    "wang_chahl": (0.33, 0.77, 0.53),
}

# Each constant is for (red, green, blue, NIR). They are effective values over a camera's bands,
# chosen to give plausible colours. benchmarks/synthesis/skin_types.py checks their pulse.
_EPIDERMAL_SCATTER = np.array([0.028, 0.025, 0.021, 0.030], np.float32)
_BLOODLESS_DERMIS = np.array([0.73, 0.63, 0.51, 0.64], np.float32)
_HAEMOGLOBIN_DEPTH = np.array([0.07, 0.33, 0.29, 0.05], np.float32)
_MELANIN_DEPTH = np.array([1.0, 1.45, 2.05, 0.33], np.float32)
_NIR_PULSE = 0.22  # Relative to green. Haemoglobin absorbs little there, but light goes deeper.
# Real dark skin shows less pulse than those paths leave. The model "fitted" takes this much more
# from the log of the pulse for each unit of melanin past type II's, in green. It is fitted so that
# POS's SNR falls as much from type II to VI as it does in real people.
_FITTED_LOSS = 0.75

# The Fitzpatrick scale describes sunburn, not colour, so this mapping is a convention.
_SKIN_TYPES = np.array([0.5, 1, 2, 3, 4, 5, 6, 6.5], np.float32)
_LOG_MELANIN = np.log(np.array([0.05, 0.09, 0.21, 0.40, 0.70, 1.25, 2.1, 2.6], np.float32))


def melanin_for(skin_type: ArrayLike) -> jax.Array:
    """Returns the melanin of a Fitzpatrick type, 1 to 6, or of a fraction from 0.5 to 6.5."""
    # A sum of ramps, since the search in `jnp.interp` is a loop.
    ramps = (jnp.asarray(skin_type)[..., None] - _SKIN_TYPES[:-1]) / np.diff(_SKIN_TYPES)
    return jnp.exp(_LOG_MELANIN[0] + jnp.sum(ramps.clip(0, 1) * np.diff(_LOG_MELANIN), -1))


def skin_type_of(melanin: ArrayLike) -> jax.Array:
    """Returns the nearest Fitzpatrick type, as a whole number from 1 to 6."""
    borders = np.exp((_LOG_MELANIN[1:-2] + _LOG_MELANIN[2:-1]) / 2)
    return 1 + jnp.sum(jnp.asarray(melanin)[..., None] > borders, -1, jnp.int32)


def albedo(melanin: ArrayLike, blood: ArrayLike = 1.0, nir: ArrayLike = False) -> jax.Array:
    """Returns the share of light that the skin sends back diffusely.

    Args:
        melanin: As from `melanin_for`, [...].
        blood: The dermis's blood volume, 1 at rest.
        nir: Whether the light is near infrared.

    Returns:
        Linear RGB, [..., 3].
    """
    return _bands(_EPIDERMAL_SCATTER, nir) + _dermal_light(melanin, blood, nir)


def pulse_gain(
    melanin: ArrayLike,
    nir: ArrayLike = False,
    *,
    weights: Sequence[float] | jax.Array = CHANNEL_WEIGHTS["wang_chahl"],
    model: SkinModel = "optical",
) -> jax.Array:
    """Returns the pulse's AC/DC ratio in each channel, relative to green in type II skin.

    More blood is darker: diffuse light is multiplied by 1 - strength * gain * perfusion * pulse.

    Args:
        melanin: As from `melanin_for`, [...].
        nir: Whether the light is near infrared.
        weights: The pulse's relative strength in red, green and blue, in type II skin.
        model: "optical", or "fitted", in which dark skin's pulse is as weak as real skin's.

    Returns:
        The gains, [..., 3].
    """
    return PulseDepth(1.0, jnp.asarray(weights), model == "fitted", nir).gain(melanin)


class PulseDepth(NamedTuple):
    """How deep one clip's pulse is. Each field may be traced."""

    strength: ArrayLike  # From trough to peak, in the linear green light of type II skin.
    weights: jax.Array  # [3], its relative strength in red, green and blue
    fitted: ArrayLike  # Whether the skin model is "fitted".
    nir: ArrayLike

    def gain(self, melanin: ArrayLike) -> jax.Array:
        """Returns the share of diffuse light that a unit of pulse takes away, [..., 3]."""
        share = _pulsing_share(melanin, self.nir) / _pulsing_share(melanin_for(2), self.nir)
        excess = jnp.maximum(jnp.asarray(melanin) - melanin_for(2), 0)[..., None]
        excess *= _bands(_MELANIN_DEPTH, self.nir)[1] / _MELANIN_DEPTH[1]
        share *= jnp.exp(-_FITTED_LOSS * excess * self.fitted)
        return (
            self.strength * share * jnp.where(self.nir, _NIR_PULSE, self.weights / self.weights[1])
        )


def estimate_melanin(linear_rgb: ArrayLike) -> jax.Array:
    """Estimates melanin from a skin colour in a well-exposed, white-balanced photograph."""
    candidates = melanin_for(jnp.linspace(0.5, 6.5, 241))
    misfit = jnp.log(jnp.maximum(jnp.asarray(linear_rgb), 1e-4))[..., None, :]
    misfit = misfit - jnp.log(albedo(candidates))
    exposure = misfit.mean(-1, keepdims=True)
    # Exposure is less sure than hue, so an error in it costs less.
    cost = jnp.sum((misfit - exposure) ** 2, -1) + 0.5 * exposure[..., 0] ** 2
    return candidates[jnp.argmin(cost, -1)]


def _bands(values: np.ndarray, nir: ArrayLike) -> jax.Array:
    return jnp.where(nir, values[3], values[:3])


def _dermal_light(melanin: ArrayLike, blood: ArrayLike, nir: ArrayLike) -> jax.Array:
    depth = jnp.asarray(melanin)[..., None] * _bands(_MELANIN_DEPTH, nir)
    depth = depth + jnp.asarray(blood)[..., None] * _bands(_HAEMOGLOBIN_DEPTH, nir)
    return _bands(_BLOODLESS_DERMIS, nir) * jnp.exp(-depth)


def _pulsing_share(melanin: ArrayLike, nir: ArrayLike) -> jax.Array:
    return _dermal_light(melanin, 1.0, nir) / albedo(melanin, 1.0, nir)
