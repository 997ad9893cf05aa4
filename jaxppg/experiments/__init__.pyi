from .config import Data as Data, Experiment as Experiment, Folds as Folds
from .config_dict import experiment_config as experiment_config, get_config as get_config
from .runner import run as run
from .sizes import AS_RENDERED as AS_RENDERED, SMALL_CROP as SMALL_CROP, variant as variant
from .sweeps import grid as grid
