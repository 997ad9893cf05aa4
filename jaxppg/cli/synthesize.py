"""`jaxppg synthesize`: labelled face video, a folder a clip."""

import argparse

from jaxppg._core.config import config_names, parse_flags
from jaxppg._core.errors import ConfigError
from jaxppg._core.files import check_folder_renames, local_path, remove_partials
from jaxppg._core.progress import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declares the command's flags."""
    parser.epilog = (
        "Any field of the config can be set, as in --config.duration_s=20 or "
        "--config.codec.codecs=lossless. Run a command again to go on from where it stopped."
    )
    parser.set_defaults(extra_flags=[])
    add = parser.add_argument
    add(
        "--config",
        default="portraits",
        metavar="NAME|FILE",
        help=f"a config file, or one of: {', '.join(config_names('synth'))} (default: %(default)s)",
    )
    add("--clips", type=int, default=1, metavar="N", help="how many (default: %(default)s)")
    add("--out", required=True, metavar="DIR", help="gets a folder for each clip")
    add("--faces", metavar="DIR", help="photographs to animate (default: stills of avatars)")
    add("--seed", type=int, help="another seed gives other clips (default: the config's)")
    add(
        "--split",
        choices=("train", "validation", "test"),
        default="train",
        help="no person is in two splits (default: %(default)s)",
    )
    add("--skin-masks", action="store_true", help="also write skin_masks.mkv")
    add("--workers", type=int, metavar="N", help="processes to use (default: one a core)")


def run(args: argparse.Namespace) -> int:
    """Writes the clips, and returns the exit code."""
    out = local_path(args.out)
    if args.clips < 1:
        raise ConfigError(f"--clips is {args.clips}. Ask for 1 or more.")

    from jaxppg.datasets.cache.workers import run_locally
    from jaxppg.synth.config import SynthConfig, synth_config
    from jaxppg.synth.export import missing_clips

    flags = {"portrait.faces_dir": args.faces, "seed": args.seed}
    overrides = {name: value for name, value in flags.items() if value is not None}
    config = synth_config(args.config, overrides | parse_flags(args.extra_flags, SynthConfig))
    if args.faces and config.kind != "portrait":
        raise ConfigError(f"--faces is for portraits, and {args.config} makes avatars. Drop one.")
    jobs = missing_clips(config, args.clips, args.split, out, skin_masks=args.skin_masks)
    check_folder_renames(out)
    try:
        run_locally(jobs, args.workers, "clips")
    finally:
        remove_partials(out)  # An error or Ctrl-C kills the other workers.
    show(f"{args.clips} {'clip' if args.clips == 1 else 'clips'} in {out}")
    return 0
