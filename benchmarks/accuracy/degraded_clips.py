"""Saves UBFC-rPPG's clips under a harder condition, in the dataset's own layout."""

from pathlib import Path

from jaxppg._core.files import write_text
from jaxppg.evaluation.conditions import get_condition
from jaxppg.video.decode import open_video


def videos_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("*/vid.*"))


def write_condition(source: Path, condition_name: str, folder: Path, seed: int = 0) -> None:
    """Clips that are there already are kept, so that a peer's cached pulses stay good."""
    condition = get_condition(condition_name)
    for original in videos_in(source):
        subject = original.parent.name
        path = folder / subject / "vid.mp4"
        if path.exists():
            continue
        # The labels are three rows with a value a frame, so they lose what the video loses.
        step = 2 if condition_name == "15fps" else 1
        rows = original.with_name("ground_truth.txt").read_text().splitlines()
        labels = "".join(" ".join(row.split()[::step]) + "\n" for row in rows)
        write_text(path.with_name("ground_truth.txt"), labels)
        with open_video(original) as video:
            condition.write(path, video, f"{subject}/{seed}" if seed else subject)
