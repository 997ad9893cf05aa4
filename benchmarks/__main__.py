"""Times every command and the main Python calls, on whatever device JAX finds.

    python -m benchmarks [PART ...] [--size small|large] [--data-dir UBFC-rPPG]

A PART is a group (`commands`, `calls`, `ratios`), one of its members (`calls.sample_clip`), or a
name in any group (`estimate`). The default is `commands calls`. Each part has its own process.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

import loky

from benchmarks.common.ratios import Unavailable
from benchmarks.speed import calls, commands
from benchmarks.speed.inputs import SIZES, UBFC_FILES, Inputs
from benchmarks.speed.process import run_python
from benchmarks.speed.timing import HEADER

# Each of these modules has `measure(quick: bool) -> list[Ratio]`.
RATIOS = {
    "decoding": "speed.estimate",
    "estimate_length": "speed.estimate_length",
    "physnet_step": "speed.physnet_step",
    "input_pipeline": "speed.input_pipeline",
    "scaling": "speed.scaling",
    "portraits": "synthesis.portraits",
    "online": "synthesis.online",
    "online_training": "synthesis.online_training",
    "avatars": "synthesis.avatars",
}
GROUPS = {"commands": commands.COMMANDS, "calls": calls.CALLS, "ratios": RATIOS}
_PRINT_DEVICES = """
import jax
print(f"JAX {jax.__version__} on {jax.device_count()} × {jax.devices()[0].device_kind}")
"""
_PRINT_RATIOS = """
import sys
from benchmarks.common.ratios import Unavailable, print_ratios
from benchmarks.{module} import measure
try:
    print_ratios(measure(quick={quick}))
except Unavailable as error:
    sys.exit(f"Not measured: {{error}}")
"""


def chosen_parts(names: list[str]) -> list[tuple[str, str]]:
    """Returns the group and name of each part that `names` choose, in the table's order."""
    spellings = {
        (group, name): {group, name, f"{group}.{name}"}
        for group in GROUPS
        for name in GROUPS[group]
    }
    if unknown := set(names).difference(*spellings.values()):
        raise ValueError(f"no part is named {', '.join(sorted(unknown))}")
    return [part for part, words in spellings.items() if words & set(names)]


def main() -> int:
    parser = _parser()
    args = parser.parse_args()
    try:
        parts = chosen_parts(args.parts or ["commands", "calls"])
    except ValueError as error:
        parser.error(f"{error}. --help lists them.")
    if args.faces and not Path(args.faces).is_dir():
        parser.error(f"{args.faces} is not a folder.")
    if args.data_dir:
        if not any(Path(args.data_dir).glob(UBFC_FILES)):
            parser.error(f"{args.data_dir} holds no {UBFC_FILES}, as UBFC-rPPG's folder does.")
        os.environ["JAXPPG_UBFC_DIR"] = args.data_dir  # For the ratios.

    devices = run_python("-c", _PRINT_DEVICES).lines[0][1].strip()
    cores = f"{loky.cpu_count()} cores of {platform.machine()}"
    print(f"{devices}, {cores}, Python {platform.python_version()}", flush=True)
    timed = [part for part in parts if part[0] != "ratios"]
    if timed:
        print(f"\n{HEADER}", flush=True)
    failed = [f"{group}.{name}" for group, name in timed if not _print_rows(group, name, args)]
    for name in (name for group, name in parts if group == "ratios"):
        print(f"\nratios.{name}", flush=True)
        script = _PRINT_RATIOS.format(module=RATIOS[name], quick=args.size == "small")
        if subprocess.run([sys.executable, "-c", script]).returncode:
            failed.append(f"ratios.{name}")
    if failed:
        print(f"\nNot measured: {', '.join(failed)}.")
    return bool(failed)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"{group}: {', '.join(names)}" for group, names in GROUPS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help="what to measure; they are listed below")
    add("--size", choices=SIZES, help="only this size of input (default: both)")
    add(
        "--data-dir",
        default=os.environ.get("JAXPPG_UBFC_DIR", ""),
        metavar="DIR",
        help="UBFC-rPPG's folder (default: $JAXPPG_UBFC_DIR, or else synthetic video)",
    )
    add("--faces", default="", metavar="DIR", help="photographs to animate (default: avatars')")
    add("--warm", action="store_true", help="start from your cache of compiled programs")
    return parser


def _print_rows(group: str, name: str, args: argparse.Namespace) -> bool:
    """Returns whether the part could be measured. If not, it says why on standard error."""
    measure = commands.measure if group == "commands" else calls.measure
    for size in [args.size] if args.size else SIZES:
        with tempfile.TemporaryDirectory() as compiled:
            environment = {} if args.warm else {"JAX_COMPILATION_CACHE_DIR": compiled}
            try:
                timing = measure(name, Inputs(size, args.data_dir, args.faces), environment)
            except Unavailable as error:
                print(f"{group}.{name}, {size}: {error}", file=sys.stderr)
                return False
        print(timing.row(f"{group}.{name}"), flush=True)
    return True


if __name__ == "__main__":
    sys.exit(main())
