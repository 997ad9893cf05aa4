"""The package index here is a folder, and servers are on loopback: nothing leaves the machine."""

import dataclasses
import http.server
import json
import os
import shutil
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from jaxppg._core import assets
from jaxppg._core.assets import Asset, file_sha256, folder_sha256
from jaxppg._core.errors import AssetError, ConfigError
from jaxppg._core.hashing import sha256

# For a machine that no test runs on, as the real wheel is for most users.
WHEEL = "toy-1.0-cp311-cp311-manylinux_2_28_s390x.whl"


@pytest.fixture
def index(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("PIP_", "UV_"))]:
        monkeypatch.delenv(name)
    monkeypatch.delenv("JAXPPG_ASSETS", raising=False)
    monkeypatch.setenv("JAXPPG_MODELS_URL", "")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_INDEX_URL", (tmp_path / "index").as_uri())
    (tmp_path / "index" / "toy").mkdir(parents=True)
    return tmp_path / "index" / "toy"


@pytest.fixture
def asset(index, tmp_path):
    with zipfile.ZipFile(index / WHEEL, "w") as wheel:
        wheel.writestr("toy/__init__.py", "raise SystemExit")
        wheel.writestr("toy/data/mesh.obj", "v 0 0 0")
        wheel.writestr(
            "toy-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: toy\nVersion: 1.0"
        )
        wheel.writestr("toy-1.0.dist-info/WHEEL", "Wheel-Version: 1.0")
    (index / "index.html").write_text(f'<!DOCTYPE html><a href="{WHEEL}">{WHEEL}</a>')
    (tmp_path / "wanted" / "toy-1.0").mkdir(parents=True)
    (tmp_path / "wanted" / "toy-1.0" / "mesh.obj").write_text("v 0 0 0")
    contents = folder_sha256(tmp_path / "wanted" / "toy-1.0")
    digest = file_sha256(index / WHEEL)
    return Asset("toy-1.0", "a toy", "CC0", WHEEL, digest, 1, {"toy/data/": ""}, contents)


def test_data_files_are_fetched_once_however_many_ask(asset, capsys):
    with ThreadPoolExecutor(3) as pool:
        (folder,) = set(pool.map(assets.asset_dir, [asset] * 3))
    assert [path.name for path in folder.rglob("*")] == ["mesh.obj"]
    output = capsys.readouterr()
    assert output.err.count("Fetching a toy") == 1 and not output.out


@pytest.mark.parametrize("name", ["", "my-index="])
def test_the_index_of_uv_is_used(asset, monkeypatch, name):
    monkeypatch.setenv("UV_DEFAULT_INDEX", name + os.environ["PIP_INDEX_URL"])
    monkeypatch.delenv("PIP_INDEX_URL")
    run = assets.subprocess.run

    def run_on_our_index_only(command, env, **options):
        assert env["PIP_INDEX_URL"].startswith("file:")
        return run(command, env=env, **options)

    monkeypatch.setattr(assets.subprocess, "run", run_on_our_index_only)
    assert (assets.asset_dir(asset) / "mesh.obj").read_text() == "v 0 0 0"


def test_an_index_that_cannot_be_reached_gets_one_line_with_the_remedy(asset, index):
    shutil.rmtree(index.parent)
    with pytest.raises(AssetError, match=r"pip download toy==1\.0.*JAXPPG_ASSETS") as caught:
        assets.asset_dir(asset)
    assert "\n" not in str(caught.value)


def test_a_wheel_with_another_digest_is_refused_and_leaves_nothing(asset, index, monkeypatch):
    monkeypatch.setenv("JAXPPG_ASSETS", str(index))
    with pytest.raises(AssetError, match="SHA-256"):
        assets.asset_dir(dataclasses.replace(asset, wheel_sha256="0" * 64))
    assert not [path for path in (assets.cache_dir() / "assets").iterdir() if path.is_dir()]


def test_a_damaged_cache_is_fetched_again(asset, index, monkeypatch):
    monkeypatch.setenv("JAXPPG_ASSETS", str(index))
    damaged = assets.cache_dir() / "assets" / asset.folder
    damaged.mkdir(parents=True)
    (damaged / "mesh.obj").write_text("v 0")
    assert (assets.asset_dir(asset) / "mesh.obj").read_text() == "v 0 0 0"


def test_a_copy_of_another_cache_is_used_where_it_lies(asset, tmp_path, monkeypatch):
    (tmp_path / "wanted" / asset.folder / ".DS_Store").touch()
    monkeypatch.setenv("JAXPPG_ASSETS", str(tmp_path / "wanted"))
    assert assets.asset_dir(asset) == tmp_path / "wanted" / asset.folder
    assert not assets.user_cache_dir().exists()


def test_a_wrong_folder_setting_is_named_and_nothing_is_fetched(asset, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXPPG_ASSETS", str(tmp_path / "typo"))
    with pytest.raises(AssetError, match="typo, which is not a folder"):
        assets.asset_dir(asset)


@pytest.fixture
def server():
    """Answers a path in `files` with its content, and any other with 403."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_response(*(200,) if self.path in server.files else (403, "Blocked by policy"))
            self.end_headers()
            self.wfile.write(server.files.get(self.path, b""))

        def log_message(self, *arguments): ...

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.asked = {}, []
        server.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def test_an_index_that_refuses_is_quoted_without_the_password(asset, server, monkeypatch):
    monkeypatch.setenv("PIP_INDEX_URL", server.url.replace("//", "//me:secret@"))
    with pytest.raises(AssetError, match="index answered 403 Blocked by policy") as caught:
        assets.asset_dir(asset)
    assert "network" not in str(caught.value) and "secret" not in str(caught.value)


def no_wheel(asset, folder):
    raise assets._Unavailable("no wheel")


@pytest.fixture
def mirrored(asset, server, monkeypatch):
    """An asset with a second source on loopback, whose first fails."""
    monkeypatch.setattr(assets, "_download", no_wheel)
    monkeypatch.delenv("JAXPPG_MODELS_URL")
    server.files["/face.tflite?generation=1"] = b"model"
    files = {"face.tflite?generation=1": sha256([b"model"])}
    return dataclasses.replace(asset, url=server.url, url_files=files)


def test_the_second_source_serves_once_when_the_first_fails(mirrored, server):
    assert (assets.asset_dir(mirrored) / "face.tflite").read_bytes() == b"model"
    assets._verified_folders.cache_clear()  # As in a later run.
    assets.asset_dir(mirrored)
    assert len(server.asked) == 1


@pytest.mark.parametrize(("content", "words"), [(b"other", "another SHA-256"), (None, "403")])
def test_when_both_sources_fail_both_are_named_and_nothing_is_kept(
    mirrored, server, content, words
):
    server.files = dict.fromkeys(server.files, content) if content else {}
    with pytest.raises(AssetError, match=f"no wheel.*127.0.0.1.*{words}"):
        assets.asset_dir(mirrored)
    assert not [path for path in (assets.cache_dir() / "assets").iterdir() if path.is_dir()]


@pytest.mark.parametrize(
    ("setting", "value"), [("JAXPPG_MODELS_URL", ""), ("JAXPPG_ASSETS", "none")]
)
def test_a_setting_keeps_the_second_source_from_being_asked(
    mirrored, server, monkeypatch, setting, value
):
    monkeypatch.setenv(setting, value)
    with pytest.raises(AssetError):
        assets.asset_dir(mirrored)
    assert not server.asked


def test_the_real_face_models_pass_through_a_mock_of_their_second_source(
    server, tmp_path, monkeypatch
):
    real = assets.get_asset("mediapipe")
    folder = assets.asset_dir(real)
    server.files = {f"/{p}": (folder / p.split("?")[0]).read_bytes() for p in real.url_files}
    monkeypatch.setenv("JAXPPG_MODELS_URL", server.url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAXPPG_ASSETS", raising=False)
    monkeypatch.setattr(assets, "_download", no_wheel)
    for model in folder.glob("*.tflite"):
        assert assets.mediapipe_model(model.stem).read_bytes() == model.read_bytes()
    assert len(server.asked) == 4


def test_a_list_of_version_1_needs_no_second_source(tmp_path, monkeypatch):
    listed = json.loads((assets.shipped("data") / "assets.json").read_text())
    del listed["assets"]["mediapipe"]["url"], listed["assets"]["mediapipe"]["url_files"]
    (tmp_path / "assets.json").write_text(json.dumps(listed))
    monkeypatch.setattr(assets, "shipped", lambda _: tmp_path)
    assert listed["format_version"] == 1 and assets.get_asset("mediapipe").url is None


def test_a_cache_that_cannot_take_the_files_is_named(asset):
    (assets.cache_dir() / "assets").touch()
    with pytest.raises(AssetError, match=r"cache folder .* XDG_CACHE_HOME"):
        assets.asset_dir(asset)


def test_the_real_assets_match_their_digests():
    assert assets.mediapipe_model("face_landmark").read_bytes()[4:8] == b"TFL3"
    assert (assets.makehuman_dir() / "mpfb2" / "3dobjs" / "base.obj").is_file()
    with pytest.raises(ConfigError, match="face_landmark"):
        assets.mediapipe_model("face_landmarks")
