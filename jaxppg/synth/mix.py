"""Several configs and their banks as one pytree, so that one program samples from any of them."""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import numpy as np

from jaxppg._core.errors import ConfigError
from jaxppg.synth.avatar.layers import Filming
from jaxppg.synth.bank import FaceBank, check_online
from jaxppg.synth.config import SynthConfig
from jaxppg.synth.pool import Pool
from jaxppg.synth.ranges import Ranges


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Mix:
    """The S sources that `sample_mix` draws from, as a pytree of arrays. `mix_of` makes one.

    Attributes:
        bank: The people, motions and recordings of all sources.
        ranges: The configs' numbers, each with a leading axis of S.
        lossy: Whether any source compresses its clips. It is static under `jit`.
        resaved: Whether any saves some a second time. It is static too.
    """

    bank: FaceBank
    ranges: Ranges
    lossy: bool = dataclasses.field(metadata={"static": True})
    resaved: bool = dataclasses.field(metadata={"static": True})


def mix_of(configs: Sequence[SynthConfig], banks: Sequence[FaceBank]) -> Mix:
    """Joins configs, of portraits or of avatars, for `sample_mix`.

    Args:
        configs: What each source's clips are like.
        banks: Each one's bank, from `face_bank`. They have one size and framing.

    Raises:
        ConfigError: The banks differ, or one lacks what its config needs.
    """
    if len(configs) != len(banks) or not banks:
        raise ConfigError(
            f"There are {len(configs)} configs and {len(banks)} banks. Give one each."
        )
    used = [_pools(config, bank) for config, bank in zip(configs, banks, strict=True)]
    if len({bank.crop for bank in banks}) > 1:
        raise ConfigError("The banks of a mix differ in size or framing. Make them alike.")
    pools = {name: Pool.join([each[name] for each in used]) for name in used[0]}
    return Mix(
        FaceBank(banks[0].noise, banks[0].crop, **pools),  # type: ignore[arg-type]
        _stacked(tuple(configs)),
        lossy=any(config.codec.lossy for config in configs),
        resaved=any(config.codec.resaved_share for config in configs),
    )


@functools.lru_cache(maxsize=16)
def _stacked(configs: tuple[SynthConfig, ...]) -> Ranges:
    return jax.tree.map(lambda *rows: np.stack(rows), *(config.ranges() for config in configs))


def _pools(config: SynthConfig, bank: FaceBank) -> dict[str, Pool | None]:
    """Returns each of the bank's pools that the config uses, and None for the others."""
    if not isinstance(bank, FaceBank):
        raise ConfigError(
            f"The bank is a {type(bank).__name__}. Call sample_clip(key, bank, config), with a "
            "bank from face_bank."
        )
    check_online(config)
    portrait, is_portrait = config.portrait, config.kind == "portrait"
    needs = {
        "portraits": ("kind", is_portrait),
        "takes": ("kind", not is_portrait),
        "recordings": ("pulse.recordings_dir", config.pulse.model == "recorded"),
        "motions": ("portrait.driving_videos", is_portrait and portrait.driving_videos),
        "attention": (
            "portrait.attention_checkpoint",
            is_portrait and portrait.attention_checkpoint,
        ),
    }
    lacking = [field for name, (field, used) in needs.items() if used and not getattr(bank, name)]
    if not is_portrait and bank.filming:
        own, rendered = Filming.of(config.avatar, config.modality == "nir"), bank.filming
        changed = [name for name, x in vars(own.avatar).items() if x != vars(rendered.avatar)[name]]
        lacking += [f"avatar.{name}" for name in changed] + ["modality"] * (own.nir != rendered.nir)
    if lacking:
        raise ConfigError(
            f"The bank was made with another '{lacking[0]}' than the config has. "
            "Make the bank from this config."
        )
    pools = {name: getattr(bank, name) if used else None for name, (_, used) in needs.items()}
    return pools | {"cutouts": bank.cutouts}
