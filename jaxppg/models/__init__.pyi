from . import preprocessing as preprocessing
from .bigsmall import BigSmall as BigSmall, BigSmallOutput as BigSmallOutput
from .deepphys import TSCAN as TSCAN, DeepPhys as DeepPhys
from .efficientphys import EfficientPhys as EfficientPhys
from .factorizephys import FactorizePhys as FactorizePhys
from .ibvpnet import iBVPNet as iBVPNet
from .io.checkpoints import load_checkpoint as load_checkpoint
from .io.weights import (
    Weights as Weights,
    interpolate_weights as interpolate_weights,
    load_weights as load_weights,
    save_weights as save_weights,
)
from .network import Labels as Labels, Network as Network
from .physformer import PhysFormer as PhysFormer
from .physmamba import PhysMamba as PhysMamba, selective_scan as selective_scan
from .physnet import PhysNet as PhysNet
from .pulsenet import PulseNet as PulseNet, PulseNetOutput as PulseNetOutput
from .registry import (
    get_network as get_network,
    network_names as network_names,
    register as register,
    unregister as unregister,
)
from .rhythmformer import RhythmFormer as RhythmFormer
from .rtrppg import RTrPPG as RTrPPG
from .xippgnet import XiPPGNet as XiPPGNet
