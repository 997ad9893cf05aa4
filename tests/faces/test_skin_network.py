import numpy as np
import pytest
import safetensors.numpy

from jaxppg._core.errors import CheckpointError
from jaxppg.faces.skin import load_parameters, skin_mask
from jaxppg.training import skin_segmenter


@pytest.mark.parametrize("shape", [(32, 32), (120, 90)])
@pytest.mark.parametrize("level", [0.0, 1.0])
def test_a_blank_crop_of_any_size_gets_a_mask_of_that_size(shape, level):
    mask = skin_mask(np.full((*shape, 3), level))
    assert mask.shape == shape
    assert ((mask >= 0) & (mask <= 1)).all()


def test_weights_of_another_version_or_damaged_are_refused(tmp_path):
    path = tmp_path / "skin.safetensors"
    newer = {"format": "jaxppg-skin-segmenter", "version": "2"}
    safetensors.numpy.save_file({"fine.bias": np.zeros(1)}, path, newer)
    with pytest.raises(CheckpointError, match="version 1"):
        load_parameters(path)
    path.write_bytes(b"cut short")
    with pytest.raises(CheckpointError, match="cannot be read"):
        load_parameters(path)


def test_its_training_command_keeps_another_file(tmp_path, monkeypatch, capsys):
    (tmp_path / "mine.safetensors").write_text("mine")
    monkeypatch.setattr("sys.argv", ["", f"--out={tmp_path / 'mine.safetensors'}"])
    monkeypatch.setattr(skin_segmenter, "render_pictures", pytest.fail)
    with pytest.raises(SystemExit):
        skin_segmenter.main()
    assert "mine.safetensors is not" in capsys.readouterr().err
