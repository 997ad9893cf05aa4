"""`jaxppg export`: a trained network as an ONNX file."""

import argparse

from jaxppg._core.progress import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's flags to `parser`."""
    parser.epilog = (
        "The file takes crops of a face and gives the pulse, with the network's preprocessing "
        "inside. Export needs an extra: pip install 'jaxppg[export]'."
    )
    add = parser.add_argument
    add("--method", metavar="NAME", help="a network (default: the checkpoint's, or pulsenet)")
    add("--checkpoint", metavar="PATH", help="a run's folder, a weights file or a PyTorch file")
    add(
        "--out",
        metavar="FILE|DIR",
        help="an .onnx file, or a folder that gets NAME.onnx (default: this folder)",
    )
    add(
        "--frames",
        type=int,
        metavar="N",
        help="how many frames the file takes (default: about the training length)",
    )


def run(args: argparse.Namespace) -> int:
    """Writes the file, and says what it takes and gives."""
    from jaxppg.methods.export import export_onnx

    export = export_onnx(args.out, args.method, args.checkpoint, frames=args.frames)
    network, crop = export.network, export.network.crop
    show(
        f"Wrote {network.name} to {export.path} ({export.path.stat().st_size / 1e6:.1f} MB).",
        f"Input: frames, float32 [{export.frames}, {crop.height}, {crop.width}, 3], RGB in [0, 1] "
        f"at {network.fps:g} fps; {crop.kind} crops, {crop.scale:g} face sizes across.",
        f"Output: {', '.join(export.outputs)}.",
        f"On a made-up chunk, ONNX Runtime and JAX differ by {export.difference:.1e} at most.",
    )
    return 0
