import dataclasses
import struct

import pytest

from jaxppg._core.errors import DataError, VideoError
from jaxppg.synth.portrait.config import PortraitConfig
from jaxppg.synth.portrait.people import choose_portrait
from jaxppg.synth.portrait.photographs import own_photographs

SPLITS = ("train", "validation", "test")


def folder_of(folder, names, **fields):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return PortraitConfig(faces_dir=str(folder), **fields)


def splits_of(config):
    return {path.stem: split for split in SPLITS for path in own_photographs(config, split)}


def test_adding_photographs_or_moving_their_folder_moves_nobody(tmp_path):
    numbers = range(4, 31)
    before = splits_of(folder_of(tmp_path / "a", [f"{n:03}_03.jpg" for n in numbers]))
    assert len(before) == 27 and 21 <= list(before.values()).count("train") <= 23
    names = [f"{n:03}_03.PNG" for n in (1, 2, 3, *numbers)] + ["alice.jpg", "more/bob.jpg"]
    assert before.items() < splits_of(folder_of(tmp_path / "elsewhere" / "b", names)).items()


def test_a_subfolder_states_the_split_where_none_would_fall_in_it(tmp_path):
    names = ["0.png", "1.png", "2.png"]
    config = folder_of(tmp_path / "test", names)
    with pytest.warns(UserWarning, match=r"stills of avatars.*subfolder named test"):
        assert not own_photographs(config, "test")
    config = folder_of(tmp_path / "more", [*names, "Test/3.png", "validation/4.png"])
    assert list(splits_of(config).values()) == ["train"] * 3 + ["validation", "test"]


def test_a_lone_photograph_is_for_training_whatever_its_name(tmp_path):
    configs = [folder_of(tmp_path / str(n), [f"{n}.jpg"]) for n in range(1, 13)]
    assert all(own_photographs(config, "train") for config in configs)


@pytest.mark.parametrize(("count", "tested"), [(3, "02"), (5, "04"), (27, "11 23")])
def test_the_order_gives_the_split_of_earlier_releases(tmp_path, count, tested):
    config = folder_of(tmp_path, [f"{n:02}.jpg" for n in range(count)], split_by="order")
    assert [path.stem for path in own_photographs(config, "test")] == tested.split()


def test_every_photograph_may_be_for_training(tmp_path):
    usual = folder_of(tmp_path, [f"{n}.jpg" for n in range(1, 13)])
    whole = dataclasses.replace(usual, hold_out_faces=False)
    assert [len(own_photographs(each, "train")) for each in (usual, whole)] == [10, 12]
    with pytest.raises(DataError, match="hold_out_faces"):
        own_photographs(whole, "test")


def test_an_oversized_photograph_is_refused_from_its_header(tmp_path):
    header = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II", 20000, 20000)
    (tmp_path / "big.png").write_bytes(header)
    with pytest.raises(VideoError, match=r"big\.png is 20000x20000"):
        choose_portrait(PortraitConfig(faces_dir=str(tmp_path)), 0, "train", 0)
