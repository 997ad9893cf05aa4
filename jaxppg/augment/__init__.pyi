from .appearance import (
    add_camera_noise as add_camera_noise,
    add_oscillations as add_oscillations,
    adjust_brightness as adjust_brightness,
    adjust_saturation as adjust_saturation,
    erase_patches as erase_patches,
    grey_frames as grey_frames,
    random_averaged_noise as random_averaged_noise,
    random_brightness as random_brightness,
    random_brightness_offset as random_brightness_offset,
    random_camera_noise as random_camera_noise,
    random_changing_light as random_changing_light,
    random_channel_gain as random_channel_gain,
    random_erase as random_erase,
    random_saturation as random_saturation,
    random_throb as random_throb,
    scale_channels as scale_channels,
)
from .example import Example as Example, ExtendedExample as ExtendedExample, labels_of as labels_of
from .geometry import (
    flip_frames as flip_frames,
    random_rotate as random_rotate,
    random_shear as random_shear,
    random_shift as random_shift,
    random_similarity as random_similarity,
    random_translate as random_translate,
    rotate_frames as rotate_frames,
    shear_frames as shear_frames,
    shift_frames as shift_frames,
    similarity_frames as similarity_frames,
    transform as transform,
    translate_frames as translate_frames,
)
from .labels import (
    add_baseline_wander as add_baseline_wander,
    add_to_label as add_to_label,
    random_baseline_wander as random_baseline_wander,
    random_label_gain as random_label_gain,
    random_label_noise as random_label_noise,
    random_label_scale as random_label_scale,
    random_label_warp as random_label_warp,
    scale_target as scale_target,
    warp_label as warp_label,
)
from .rebalancing import magnify_frames as magnify_frames, rare_rate_weights as rare_rate_weights
from .registry import (
    OU_EIGHT as OU_EIGHT,
    OU_FOURTEEN as OU_FOURTEEN,
    OU_FOURTEEN_SEEN as OU_FOURTEEN_SEEN,
    augmentation_names as augmentation_names,
    build as build,
    ou_pairs as ou_pairs,
    register as register,
    unregister as unregister,
)
from .timing import (
    halve_frame_rate as halve_frame_rate,
    play_at as play_at,
    random_time_stretch as random_time_stretch,
)
