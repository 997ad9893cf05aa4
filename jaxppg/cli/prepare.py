"""`jaxppg prepare`: crop a dataset's faces into the cache, and say what was found."""

import argparse
import dataclasses
import json
import logging
import re
import shlex
from typing import TYPE_CHECKING, Any

from jaxppg._core.errors import ConfigError
from jaxppg._core.files import plain
from jaxppg._core.progress import show
from jaxppg.cli.source_flags import add_source_flags, source_from_flags

if TYPE_CHECKING:
    from jaxppg._core.records import CropSpec

_LARGEST_CROP = 1024


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's flags."""
    add = parser.add_argument
    add("--method", default="pulsenet", metavar="NAME", help="crop for it (default: %(default)s)")
    add("--size", metavar="N|HxW", help="the crop's pixels, in place of the method's own")
    add("--skin-masks", action="store_true", help="store synthetic clips' skin masks too")
    add("--json", action="store_true", help="print the report as one JSON object")
    add(
        "--beam",
        nargs="?",
        const="",
        metavar="OPTIONS",
        help='run on Apache Beam, as in --beam="--runner=FlinkRunner --flink_master=HOST"',
    )
    add_source_flags(parser, clips=100, split="train")


def run(args: argparse.Namespace) -> int:
    """Runs the command, and returns its exit code."""
    source = dataclasses.replace(source_from_flags(args), skin_masks=args.skin_masks)
    size = _size(args.size) if args.size else {}
    try:
        beam = None if args.beam is None else shlex.split(args.beam)
    except ValueError as error:
        raise ConfigError(f"--beam cannot be split into options: {error}.") from error

    from jaxppg.datasets.discovery import check_available

    check_available(source)

    from jaxppg.datasets.preparation import prepare

    crop = dataclasses.replace(_crop_of(args.method), **size)
    logging.getLogger(prepare.__module__).setLevel(logging.ERROR)  # The whole report follows.
    clips = prepare(source, crop, workers=args.workers, beam=beam)
    if args.json:
        show(json.dumps(plain({**clips.report.to_dict(), "path": clips.path, "crop": vars(crop)})))
        return 0
    minutes = sum(info.duration_s for info in clips.infos) / 60
    megabytes = sum(info.stored_bytes for info in clips.infos) / 1e6
    show(*clips.report.lines())
    show(
        f"Clips: {len(clips)}. People: {len(clips.subjects)}. {minutes:.1f} min of "
        f"{crop.height}x{crop.width} {crop.kind} crops, {megabytes:.0f} MB in {clips.path}"
    )
    return 0


def _crop_of(method: str) -> "CropSpec":
    from jaxppg.methods.registry import load_method
    from jaxppg.models.registry import get_network, network_names

    # A network's crop is known without its weights.
    return get_network(method).crop if method in network_names() else load_method(method).crop


def _size(text: str) -> dict[str, Any]:
    match = re.fullmatch(r"(\d{1,5})(?:[x×](\d{1,5}))?", text.lower())
    height, width = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if min(height, width) < 4 or max(height, width) > _LARGEST_CROP:
        raise ConfigError(
            f"--size is {text}. Give 4 to {_LARGEST_CROP} pixels, as in 72 or 120x160."
        )
    return {"height": height, "width": width}
