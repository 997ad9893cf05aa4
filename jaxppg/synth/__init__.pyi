from . import skin as skin
from .avatar.config import AvatarConfig as AvatarConfig
from .bank import FaceBank as FaceBank, face_bank as face_bank
from .camera import CameraConfig as CameraConfig
from .codec import CodecConfig as CodecConfig
from .config import SynthConfig as SynthConfig, synth_config as synth_config
from .embedding import embed_pulse as embed_pulse
from .export import save_clip as save_clip
from .mix import Mix as Mix, mix_of as mix_of
from .online import OnlineClip as OnlineClip, sample_clip as sample_clip, sample_mix as sample_mix
from .portrait.config import PortraitConfig as PortraitConfig
from .pulse import PulseConfig as PulseConfig, sample_pulse as sample_pulse
from .scene import Physiology as Physiology
from .stored import SyntheticClip as SyntheticClip, clip_key as clip_key, make_clip as make_clip
