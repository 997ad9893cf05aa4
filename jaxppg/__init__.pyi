from . import (
    augment as augment,
    datasets as datasets,
    estimation as estimation,
    evaluation as evaluation,
    experiments as experiments,
    losses as losses,
    methods as methods,
    models as models,
    signals as signals,
    synth as synth,
    training as training,
)
from ._core.config import load_config as load_config, with_overrides as with_overrides
from ._core.errors import (
    AssetError as AssetError,
    CheckpointError as CheckpointError,
    ConfigError as ConfigError,
    DataError as DataError,
    JaxppgError as JaxppgError,
    OutputError as OutputError,
    VideoError as VideoError,
)
from ._core.progress import show_progress as show_progress
from ._core.records import Clip as Clip, CropSpec as CropSpec, Prediction as Prediction
from .datasets.preparation import prepare as prepare
from .datasets.source import Source as Source
from .estimation.api import estimate as estimate
from .estimation.live import LiveEstimator as LiveEstimator, LiveReading as LiveReading
from .estimation.reading import Reading as Reading
from .evaluation.api import Evaluation as Evaluation, evaluate as evaluate
from .evaluation.protocols import Protocol as Protocol
from .experiments.config_dict import get_config as get_config
from .experiments.runner import run as run
from .methods.base import Method as Method
from .methods.export import export_onnx as export_onnx
from .methods.registry import load_method as load_method
from .reports.video_files import save_reading as save_reading
from .synth.config import synth_config as synth_config
from .synth.stored import make_clip as make_clip

__version__: str
