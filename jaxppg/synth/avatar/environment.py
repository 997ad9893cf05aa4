"""The scene around an avatar: lamps, ambient light and a backdrop.

A place is generated, or taken from an equirectangular HDR map. Directions are in the camera's axes.
"""

import colorsys
import functools
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from jaxppg._core.errors import DataError
from jaxppg.synth.avatar.config import AvatarConfig
from jaxppg.synth.avatar.motion import timing
from jaxppg.synth.avatar.render.shading import LAMPS, Lighting
from jaxppg.video.pictures import decode_picture

_SIZE = 192


def paint_backdrop(random: np.random.Generator, height: int, width: int) -> tuple[np.ndarray, str]:
    """Paints a wall, a room or a park. Returns [H, W, 3] of linear light, and its kind."""
    name = str(random.choice(["wall", "room", "park"], p=[0.25, 0.55, 0.2]))
    canvas = {"wall": _wall, "room": _room, "park": _park}[name](random)
    canvas = cv2.GaussianBlur(canvas, (0, 0), random.uniform(0.9, 3.2))
    canvas *= np.exp(0.16 * _clouds(random, 3))[..., None]
    longest = max(height, width)
    top, left = (longest - height) // 2, (longest - width) // 2
    canvas = cv2.resize(canvas, (longest, longest), interpolation=cv2.INTER_LINEAR)
    return canvas[top : top + height, left : left + width], name


def _colour(
    random: np.random.Generator, saturation: float, levels: tuple[float, float]
) -> tuple[float, ...]:
    hue = random.normal(random.choice([0.08, 0.1, 0.3, 0.58]), 0.04) % 1
    encoded = colorsys.hsv_to_rgb(hue, random.uniform(0.2, 1) * saturation, random.uniform(*levels))
    return tuple(level**2.2 for level in encoded)


def _clouds(random: np.random.Generator, cells: int) -> np.ndarray:
    coarse = random.normal(size=(cells, cells)).astype(np.float32)
    return cv2.resize(coarse, (_SIZE, _SIZE), interpolation=cv2.INTER_CUBIC)


def _wall(random: np.random.Generator) -> np.ndarray:
    return np.full((_SIZE, _SIZE, 3), _colour(random, 0.22, (0.45, 0.88)), np.float32)


def _room(random: np.random.Generator) -> np.ndarray:
    canvas = _wall(random)
    canvas[:, random.integers(_SIZE) :] *= random.uniform(0.7, 0.95)  # A corner
    for left in (random.integers(-30, 10), random.integers(125, 160)):
        furnish = (_window, _shelves, _picture, _plant)[random.integers(4)]
        furnish(random, canvas, int(left), int(left + random.integers(50, 75)))
    return canvas


def _window(random: np.random.Generator, canvas: np.ndarray, left: int, right: int) -> None:
    top, bottom = int(random.integers(-20, 20)), int(random.integers(95, 140))
    view = np.s_[max(top, 0) : bottom, max(left, 0) : right]
    canvas[view] = 0.6 + 0.7 * _park(random)[view]
    frame = _colour(random, 0.1, (0.3, 0.85))
    cv2.rectangle(canvas, (left, top), (right, bottom), frame, 4)
    cv2.rectangle(canvas, (left, top), ((left + right) // 2, bottom), frame, 2)
    cv2.rectangle(canvas, (left, top), (right, (top + bottom) // 2), frame, 2)


def _shelves(random: np.random.Generator, canvas: np.ndarray, left: int, right: int) -> None:
    wood = np.array([0.3, 0.17, 0.08]) * random.uniform(0.4, 1.5)
    cv2.rectangle(canvas, (left, 0), (right, _SIZE), (0.35 * wood).tolist(), -1)
    for shelf in range(int(random.integers(10, 40)), _SIZE + 40, 40):
        for book in range(left + 3, right - 5, 5):
            if random.random() < 0.8:
                top = shelf - int(random.integers(20, 31))
                cv2.rectangle(
                    canvas, (book, top), (book + 3, shelf), _colour(random, 0.7, (0.25, 0.8)), -1
                )
        cv2.rectangle(canvas, (left, shelf - 40), (right, shelf), wood.tolist(), 3)


def _picture(random: np.random.Generator, canvas: np.ndarray, left: int, right: int) -> None:
    top = int(random.integers(5, 50))
    bottom = top + int(random.integers(45, 70))
    cv2.rectangle(canvas, (left, top), (right, bottom), (0.7, 0.69, 0.65), -1)
    for start in range(top + 9, bottom - 14, 11):
        colour = _colour(random, 0.6, (0.4, 0.85))
        cv2.rectangle(canvas, (left + 9, start), (right - 9, bottom - 9), colour, -1)
    cv2.rectangle(canvas, (left, top), (right, bottom), _colour(random, 0.5, (0.1, 0.4)), 2)


def _plant(random: np.random.Generator, canvas: np.ndarray, left: int, right: int) -> None:
    for _ in range(70):
        centre = random.normal([(left + right) / 2, 125], [14, 32]).astype(int).tolist()
        green = np.array([0.05, 0.095, 0.035]) * np.exp(random.normal(0, 0.5))
        cv2.ellipse(canvas, centre, (11, 4), random.uniform(0, 180), 0, 360, green.tolist(), -1)


def _park(random: np.random.Generator) -> np.ndarray:
    down = np.linspace(0, 1, _SIZE, dtype=np.float32)[:, None]
    sky = np.array([0.36, 0.55, 0.9]) + down[..., None] * [0.7, 0.55, 0.15]
    leaves = np.exp(0.45 * _clouds(random, 12) + 0.4 * _clouds(random, 36))[..., None]
    trees = leaves * [random.uniform(0.07, 0.17), 0.17, 0.05]
    skyline = random.uniform(0.1, 0.6) + 0.16 * _clouds(random, 5) + 0.05 * _clouds(random, 24)
    return np.where((down > skyline)[..., None], trees, sky).astype(np.float32)


_HDR_SUFFIXES = (".hdr", ".pic", ".pfm")
_HDR_WIDTH = 1024
_HDR_VIEW_RADIANS = 0.9
_WARM = np.array([1.0, 0.0, -1.3])  # How a colour's logarithm moves as a lamp grows warmer.


class Environment(NamedTuple):
    """The lights and backdrop of one clip."""

    name: str
    directions: np.ndarray  # [LAMPS, 3], the strongest first
    colours: np.ndarray  # [LAMPS, 3]
    ambient: np.ndarray  # [3]
    backdrop: np.ndarray  # [H, W, 3]


def sample_environment(
    random: np.random.Generator, config: AvatarConfig, height: int, width: int, *, nir: bool
) -> Environment:
    """Samples a place, exposed and white-balanced for a face that looks at the camera."""
    if config.hdr_dir:
        files = hdr_files(config.hdr_dir)
        place = _from_hdr(files[random.integers(len(files))], random.random(), height, width)
    else:
        place = _generated(random, random.uniform(*config.light_contrast), height, width)
    if nir:
        place = _lit_from_camera(place)
    gain = random.uniform(*config.exposure) * np.exp(
        config.colour_cast * random.normal(size=3) * 0.6
    )
    gain = np.full(3, gain[1]) if nir else gain
    balance = 1.1 * gain / _on_face(place)
    return place._replace(
        colours=place.colours * balance,
        ambient=place.ambient * balance,
        backdrop=place.backdrop * gain,
    )


def light_over_time(
    random: np.random.Generator, config: AvatarConfig, place: Environment, times_s: np.ndarray
) -> tuple[Lighting, np.ndarray]:
    """Returns each frame's lighting, and its level on the face, [T], 1 when undimmed."""
    gains, swing = np.ones((LAMPS + 1, len(times_s))), np.zeros(len(times_s))
    if random.random() < config.changing_light_share:
        # The room fades, as in Wang and Chahl. Lamps also switch, and the main one moves.
        fade = 0.5 + 0.5 * np.tanh(timing.drift(random, times_s, random.uniform(0.08, 0.4), 1))
        switches = timing.random_starts(random, times_s, 10)
        levels = random.random((len(switches) + 1, LAMPS + 1))
        switched = timing.jumps(times_s, switches, levels, random.uniform(0.1, 1.0))
        gains = 1 - random.uniform(*config.light_change) * (0.65 * fade + 0.35 * switched)
        swing = random.uniform(0, 0.3) * timing.drift(random, times_s, 0.1, 1)[0]
    directions = np.repeat(place.directions[None], len(times_s), 0)
    x, _, z = place.directions[0]
    directions[:, 0, 0] = x * np.cos(swing) + z * np.sin(swing)
    directions[:, 0, 2] = z * np.cos(swing) - x * np.sin(swing)
    colours, ambient = gains[:-1].T[..., None] * place.colours, gains[-1][:, None] * place.ambient
    level = ((_facing(directions)[..., None] * colours).sum(1) + ambient) / _on_face(place)
    arrays: list[Any] = [directions, colours, ambient, (level + gains[-1][:, None]) / 2]
    return Lighting(*arrays), level[:, 1]


def hdr_files(folder: str) -> list[Path]:
    """Lists the HDR maps in a folder and below it, or the one map that `folder` names."""
    path = Path(folder).expanduser()
    found = [path] if path.is_file() else sorted(path.rglob("*"))
    files = [f for f in found if f.suffix.lower() in _HDR_SUFFIXES and not f.name.startswith(".")]
    if not files:
        raise DataError(
            f"There are no HDR maps in {folder}. Point 'avatar.hdr_dir' at a folder of "
            "equirectangular .hdr or .pfm files, and save any .exr file as .hdr."
        )
    return files


def _facing(directions: np.ndarray) -> np.ndarray:
    """How much of a lamp's light a face catches, allowing for its curve."""
    return np.maximum(0.2 + 0.8 * directions[..., 2], 0)


def _on_face(place: Environment) -> np.ndarray:
    return _facing(place.directions) @ place.colours + place.ambient + 1e-9


def _towards(turn: np.ndarray, rise: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(rise) * np.sin(turn), np.sin(rise), np.cos(rise) * np.cos(turn)], -1)


def _generated(
    random: np.random.Generator, contrast: float, height: int, width: int
) -> Environment:
    """A main lamp, a fill, a ceiling light, a rim light and a screen."""
    key_deg = 15 + 50 * contrast
    turn = random.uniform(
        [0.55 * key_deg, -65, -60, -155, -15], [1.15 * key_deg, -25, 60, -115, 15]
    )
    rise = random.uniform([10, -5, 50, 10, -20], [38, 20, 75, 45, 0])
    power = random.uniform([1, 0.4, 0, 0, 0], [1, 1, 0.3, 0.7, 0.12])
    power[:2] *= 0.35 + 0.9 * contrast, 0.4 * (1 - contrast)
    warmth = np.exp(random.normal(0, 0.07, (LAMPS + 1, 1)) * _WARM)
    backdrop, name = paint_backdrop(random, height, width)
    return Environment(
        name,
        _towards(np.radians(turn) * random.choice([-1, 1]), np.radians(rise)),
        power[:, None] * warmth[:-1],
        (0.06 + 0.3 * (1 - contrast)) * warmth[-1],
        backdrop,
    )


def _lit_from_camera(place: Environment) -> Environment:
    """NIR cameras bring their own lamp, which little of the room's light rivals."""
    colours = 0.15 * place.colours / _on_face(place)
    directions = place.directions.copy()
    directions[0], colours[0] = _towards(*(0.2 * place.directions[0, :2])), 1

    def grey(values: np.ndarray) -> np.ndarray:
        return np.repeat(values.mean(-1, keepdims=True), 3, -1)

    return Environment(
        place.name, directions, grey(colours), np.full(3, 0.08), 0.2 * grey(place.backdrop)
    )


def _from_hdr(path: Path, heading: float, height: int, width: int) -> Environment:
    """`heading` in [0, 1) turns the map. The camera looks at its left and right edges."""
    radiance = np.roll(_read_hdr(path, path.stat().st_mtime_ns), int(heading * _HDR_WIDTH), 1)
    coarse = cv2.resize(radiance, (64, 32), interpolation=cv2.INTER_AREA).reshape(-1, 3)
    turn, rise = np.meshgrid(
        (31.5 - np.arange(64)) * np.pi / 32, (15.5 - np.arange(32)) * np.pi / 32
    )
    rays, area = (
        _towards(turn, rise).reshape(-1, 3),
        np.cos(rise).reshape(-1, 1) * (np.pi / 32) ** 2,
    )
    # The dimmer part comes from everywhere. What is brighter is gathered into lamps, by k-means.
    even = np.minimum(coarse, np.quantile(coarse, 0.4, axis=0))
    power = (coarse - even) * area / np.pi
    directions = _towards(np.radians([0, 72, 144, 216, 288]), np.full(LAMPS, 0.4))
    for _ in range(8):
        members = np.eye(LAMPS)[(rays @ directions.T).argmax(1)].T
        directions = members @ (rays * power.sum(1, keepdims=True)) + 1e-9 * directions
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    colours = members @ power
    order = np.argsort(-colours.sum(1))
    row, column = np.indices((height, width), np.float32)
    texels = _HDR_VIEW_RADIANS / max(height, width) * _HDR_WIDTH / (2 * np.pi)
    across, down = (column - width / 2) * texels, (row - height / 2) * texels + _HDR_WIDTH / 4
    view = cv2.remap(radiance, across, down, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
    ambient = (even * area).sum(0) / (4 * np.pi)
    place = Environment(path.stem, directions[order], colours[order], ambient, view)
    return place._replace(backdrop=np.minimum(view / _on_face(place), 4))


@functools.lru_cache(maxsize=8)
def _read_hdr(path: Path, modified_ns: int) -> np.ndarray:
    """[H, W, 3] radiance. `modified_ns` keeps a changed file from being served from the cache."""
    image = decode_picture(path.read_bytes(), str(path))
    if image is None or image.dtype != np.float32:
        raise DataError(f"{path} cannot be read as an HDR map. Save it again as Radiance .hdr.")
    image = np.maximum(np.nan_to_num(np.atleast_3d(image), posinf=0), 0)
    if not image.any():
        raise DataError(f"The HDR map {path} is black, so it lights nothing. Remove it.")
    rgb = np.ascontiguousarray(np.broadcast_to(image, (*image.shape[:2], 3)))
    return cv2.resize(rgb, (_HDR_WIDTH, _HDR_WIDTH // 2), interpolation=cv2.INTER_AREA)
