from .api import estimate as estimate
from .bvp.trace import predict_video as predict_video
from .live import LiveEstimator as LiveEstimator, LiveReading as LiveReading
from .rate.vitals import Vitals as Vitals
from .rate.windows import Windows as Windows
from .reading import Reading as Reading
from .roi.stream import Snapshot as Snapshot
