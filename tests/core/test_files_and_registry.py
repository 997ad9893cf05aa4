import pickle
from pathlib import Path

import pytest

from jaxppg._core import progress
from jaxppg._core.errors import ConfigError, JaxppgError
from jaxppg._core.files import check_folder_renames, local_path, write_text
from jaxppg._core.registry import Registry


@pytest.mark.parametrize("address", ["gs://bucket/x", "s3://bucket", "https://me:secret@host/x"])
@pytest.mark.parametrize("kind", [str, Path])
def test_an_address_is_never_a_local_path(address, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ConfigError, match="is an address") as refusal:
        local_path(kind(address))
    with pytest.raises(ConfigError, match="is an address"):
        write_text(Path(address) / "file", "")
    assert "secret" not in str(refusal.value)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("path", ["C:/videos/a.mp4", "C:\\a.mp4", "take:2.mp4", "~take.mp4"])
def test_local_paths_with_odd_names_pass(path):
    assert local_path(path) == Path(path)


def test_a_disk_that_cannot_rename_folders_is_named_at_once(tmp_path, monkeypatch):
    check_folder_renames(tmp_path)

    def refuse(self, target):
        raise OSError(95, "Operation not supported")

    monkeypatch.setattr(Path, "rename", refuse)
    with pytest.raises(JaxppgError, match="hierarchical namespace"):
        check_folder_renames(tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_users_entry_can_be_registered_twice_and_a_built_in_is_guarded():
    registry = Registry("thing", {"one": 1}, lazy={"pi": "math:pi"})
    registry.register("mine", 2)
    registry.register("mine", 3)
    assert dict(registry) == {"one": 1, "pi": pytest.approx(3.14159), "mine": 3}
    with pytest.raises(ConfigError, match="replace=True"):
        registry.register("pi", 3)
    with pytest.raises(ConfigError, match="cannot be the name"):
        registry.register("../x", 3)
    with pytest.raises(ConfigError, match="Did you mean 'mine'"):
        registry.find("mime")
    registry.register("one", 5, replace=True)
    assert (registry["one"], registry.is_built_in("one")) == (5, False)
    registry.unregister("one")
    assert (registry["one"], registry.is_built_in("one")) == (1, True)


@pytest.mark.parametrize("shown", [True, False])
def test_a_notebook_gets_a_bar_unless_progress_is_off(shown, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_in_notebook", lambda: True)
    monkeypatch.setenv("JAXPPG_PROGRESS", "")
    progress.show_progress(shown)
    progress.say("Starting")
    with progress.progress_bar("train", total=3) as update:
        update(3, "loss 0.5")
    progress.warn("Careful")
    out, err = capsys.readouterr()
    assert ["Starting" in out, "3/3" in out, "loss 0.5" in out] == [shown] * 3
    assert err == "Careful\n"


def test_an_errors_lines_are_escaped_and_survive_a_worker():
    error = pickle.loads(pickle.dumps(ConfigError("a\x1b[2J\n.csv", "Fix it.")))
    assert str(error) == "a\\x1b[2J\\n.csv\nFix it."
