"""`jaxppg evaluate`: score a method on a labelled dataset."""

import argparse
import math
from collections.abc import Mapping
from typing import Any

from jaxppg._core import outputs
from jaxppg._core.files import local_path, write_json
from jaxppg._core.progress import show
from jaxppg.cli.source_flags import add_source_flags, source_from_flags

# A score's key, its name for people, and how to show it.
_SHOWN = (
    ("mae_bpm", "MAE", "{:.2f} bpm"),
    ("rmse_bpm", "RMSE", "{:.2f} bpm"),
    ("within_5_bpm", "Within 5 bpm", "{:.1%}"),
    ("pearson_r", "Pearson's r", "{:.3f}"),
    ("snr_db", "SNR", "{:.1f} dB"),
    ("tmc", "TMC", "{:.2f}"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's flags."""
    add = parser.add_argument
    add("--method", metavar="NAME", help="pulsenet (the default), pos, physnet, ...")
    add("--checkpoint", metavar="PATH", help="weights: our file, a run's folder or a .pth file")
    add("--out", metavar="DIR", help="for metrics.json, windows.csv and report.html")
    add(
        "--protocol",
        default="default",
        metavar="NAME",
        help="how rates are scored: default, wide (24 to 240 bpm), benezeth, mcduff, "
        "wang_chahl, ou or ouzar",
    )
    add(
        "--condition",
        metavar="NAME",
        help="degrade the video first: resaved, small, grey, dim, 15fps, bounce, handheld or "
        "screen_light",
    )
    add(
        "--group",
        action="append",
        metavar="NAME",
        help="break the scores down by an attribute, subject, clip or rate_range (repeatable)",
    )
    add("--include-trained", action="store_true", help="also score those the weights trained on")
    add_source_flags(parser, clips=20, split="test")


def run(args: argparse.Namespace) -> int:
    """Runs the command, and returns its exit code."""
    source = source_from_flags(args)
    out = local_path(args.out) if args.out else None
    if out:
        outputs.check_folder(out, outputs.EVALUATE)

    from jaxppg.evaluation.api import evaluate
    from jaxppg.evaluation.protocols import get_protocol

    protocol = get_protocol(args.protocol)
    evaluation = evaluate(
        source,
        args.method,
        checkpoint=args.checkpoint,
        protocol=protocol,
        condition=args.condition,
        groups=args.group,
        include_trained=args.include_trained,
        workers=args.workers,
    )
    metrics = evaluation.metrics
    title = f"{metrics['method']} on {evaluation.report.dataset}"
    title += f", {args.condition}" if args.condition else ""
    facts = {
        "Recordings": evaluation.report.lines(0)[0],
        "Protocol": protocol.describe(),
        "Scored": "{windows} windows of {clips} clips of {subjects} people".format(**metrics),
    }
    if outside := metrics["windows_outside_band"]:
        facts["Outside band"] = protocol.outside_note(outside)
    if trained := metrics["trained_subjects"]:
        fate = "scored all the same" if args.include_trained else "left out (--include-trained)"
        names = ", ".join(trained[:5]) + ", ..." * (len(trained) > 5)
        facts["Trained on"] = f"{len(trained)} of these people, who are {fate}: {names}"
    show(title, *(f"  {name:<13}{text}" for name, text in (facts | _score_texts(metrics)).items()))
    if out:
        from jaxppg.evaluation.window_table import write_windows
        from jaxppg.reports.evaluation import write_evaluation_report

        facts["Recordings"] = evaluation.report.summary()
        facts |= {"Weights": args.checkpoint} if args.checkpoint else {}
        with outputs.replacing(out, outputs.EVALUATE) as folder:
            write_windows(folder / "windows.csv", evaluation.scores)
            write_evaluation_report(
                folder / "report.html", title, facts, metrics, evaluation.scores
            )
            write_json(folder / "metrics.json", metrics)
        show(f"  {'Report':<13}{out / 'report.html'}")
    return 0


def _score_texts(metrics: Mapping[str, Any]) -> dict[str, str]:
    texts = {}
    for key, name, form in _SHOWN:
        if math.isfinite(metrics[key]):
            texts[name] = form.format(metrics[key])
            if interval := metrics["intervals"].get(key):
                texts[name] += " (95% over people: {} to {})".format(*map(form.format, interval))
    return texts
