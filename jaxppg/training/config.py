"""The settings of the training loop, and of one phase of an experiment."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Literal

from jaxppg._core.errors import ConfigError

_Rules = dict[str, tuple[Any, str]]  # For each field: whether it is valid, and what it should be.


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrainConfig:
    """The length of training, the optimiser and its schedule.

    Attributes:
        steps: How many updates to make.
        optimizer: `muon` takes the dense layers, and leaves the rest to Adam.
        learning_rate: The peak. A linear warm-up leads to it, and half a cosine follows.
        warmup_share: The warm-up's share of the steps.
        final_rate_share: Where the cosine ends, as a share of the peak. 1 keeps the rate constant.
        weight_decay: Decoupled, and on kernels alone.
        clip_norm: The gradient's largest global norm, or 0 for no clipping.
        average_decay: The decay of the weights' exponential moving average (EMA), which is what
            is validated and returned. 0 gives the raw weights.
        checkpoints: How many times to validate and save, evenly spaced.
    """

    steps: int = 1000
    optimizer: Literal["adamw", "radam", "muon"] = "adamw"
    learning_rate: float = 1e-3
    warmup_share: float = 0.05
    final_rate_share: float = 0.0
    weight_decay: float = 0.01
    clip_norm: float = 1.0
    average_decay: float = 0.99
    checkpoints: int = 10

    def check(self, where: str) -> None:
        """Raises a `ConfigError` for a value that the loop cannot use. `where` names the config."""
        for field, (holds, wanted) in self._rules().items():
            if not holds:
                raise ConfigError(
                    f"Config field '{where}.{field}' is {getattr(self, field)!r}. Give it {wanted}."
                )

    def _rules(self) -> _Rules:
        def counts(value: Any) -> bool:
            return hasattr(value, "__index__") and value >= 1

        return {
            "steps": (counts(self.steps), "a whole number, 1 or more"),
            "optimizer": (self.optimizer in ("adamw", "radam", "muon"), "adamw, radam or muon"),
            "learning_rate": (0 < self.learning_rate < math.inf, "a rate above 0"),
            "warmup_share": (0 <= self.warmup_share < 1, "a share from 0 to under 1"),
            "final_rate_share": (0 <= self.final_rate_share <= 1, "a share from 0 to 1"),
            "weight_decay": (0 <= self.weight_decay < math.inf, "0 or more"),
            "clip_norm": (self.clip_norm >= 0, "0 or more"),
            "average_decay": (0 <= self.average_decay < 1, "a value from 0 to under 1"),
            "checkpoints": (counts(self.checkpoints), "a whole number, 1 or more"),
        }


@dataclasses.dataclass(frozen=True)
class Phase(TrainConfig):
    """Pre-training or training in an experiment: a `TrainConfig` with its data.

    Attributes:
        data: Each set's share of the chunks, at any scale, by its name in the experiment's `data`.
        validation: The set whose MAE chooses the checkpoint. With none, the last is kept.
        epochs: If above 0, this sets `steps` from the amount of video.
        batch_size: Chunks in a step, over all devices and hosts.
        stretch: The range of playback speeds.
        augmentations: Their names, in order.
        rebalance: Whether to sample clips with rare heart rates more often.
        max_lag_s: The loss allows labels to lead or lag by up to this.
        bfloat16: For the network's arithmetic. The weights and the loss stay in float32.
        long_chunks: If over 1, the sets whose clips are long enough give chunks that many times
            as long. They come in batches of their own, with as many times fewer chunks.
    """

    data: Mapping[str, float]
    validation: str = ""
    epochs: float = 0.0
    batch_size: int = 8
    stretch: tuple[float, float] = (1.0, 1.0)
    augmentations: tuple[str, ...] = ()
    rebalance: bool = False
    max_lag_s: float = 0.0
    bfloat16: bool = False
    long_chunks: int = 1

    @property
    def mix(self) -> dict[str, float]:
        """The shares above 0, in an order that does not depend on how they were written."""
        return {name: share for name, share in sorted(self.data.items()) if share > 0}

    def _rules(self) -> _Rules:
        shares = self.data.values()
        return {
            "data": (self.mix and all(0 <= s < math.inf for s in shares), "shares, one above 0"),
            **super()._rules(),
            "epochs": (0 <= self.epochs < math.inf, "0 or more"),
            "batch_size": (self.batch_size >= 1, "1 or more"),
            "stretch": (
                0 < self.stretch[0] <= self.stretch[1] < math.inf,
                "two speeds above 0, the slower first",
            ),
            "max_lag_s": (0 <= self.max_lag_s <= 1, "0 to 1 s"),
            "long_chunks": (
                self.long_chunks >= 1 and self.batch_size % self.long_chunks == 0,
                "a whole number that divides batch_size",
            ),
        }
