"""`jaxppg run` and `launch.py`: run an experiment, or a sweep of them."""

import argparse
import contextlib

from jaxppg._core.config import parse_flags
from jaxppg._core.files import local_path
from jaxppg._core.progress import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's flags."""
    parser.epilog = (
        "--config.FIELD=VALUE sets any field of the config, as in --config.train.steps=500. "
        "Run a command again to go on from where it stopped."
    )
    parser.set_defaults(extra_flags=[])
    parser.add_argument(
        "--config",
        required=True,
        metavar="NAME|FILE",
        help="a config file, or a shipped one: quickstart, finetune, papers/ou:small, ...",
    )
    parser.add_argument("--workdir", metavar="DIR", help="where results go (default: runs/NAME)")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="processes that prepare data (default: one a core)"
    )
    parser.add_argument("--list", action="store_true", help="list the runs of a sweep, and stop")
    parser.add_argument(
        "--sweep-index", type=int, metavar="I", help="do only run I of a sweep, counted from 0"
    )
    hosts = parser.add_argument_group("several hosts (give each the same config)")
    hosts.add_argument(
        "--distributed", action="store_true", help="find the hosts of a TPU pod or a Slurm job"
    )
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="or: the address of process 0")
    hosts.add_argument("--processes", type=int, metavar="N", help="how many processes there are")
    hosts.add_argument("--process-index", type=int, metavar="I", help="which one this is, from 0")


def run(args: argparse.Namespace) -> int:
    """Runs the config, or lists its runs. Returns the exit code."""
    workdir = args.workdir and local_path(args.workdir)
    # Hosts join first, since a config file may start JAX, and so that all hear of an error.
    with _hosts(args):
        from jaxppg.experiments.config import Experiment
        from jaxppg.experiments.sweeps import plan_runs, read_config

        runs = plan_runs(read_config(args.config), parse_flags(args.extra_flags, Experiment))
        if args.list:
            for index, planned in enumerate(runs):
                show(f"{index} {planned.name or planned.experiment.title}")
            return 0

        from jaxppg.experiments.runner import default_workdir, run_all

        workdir = workdir or default_workdir(args.config)
        show(*run_all(runs, workdir, only=args.sweep_index, workers=args.workers))
    return 0


def _hosts(args: argparse.Namespace) -> contextlib.AbstractContextManager[None]:
    explicit = (args.coordinator, args.processes, args.process_index)
    if args.list or not (args.distributed or any(value is not None for value in explicit)):
        return contextlib.nullcontext()
    from jaxppg.training.distributed import cluster

    return cluster(*explicit)
