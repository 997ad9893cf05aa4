"""Paths to outside assets, which are fetched into the user's cache on first use.

`JAXPPG_ASSETS` names a folder to use instead of the network. It holds the wheels, or a copy of
the cache's `assets` folder from another machine.

An asset comes from a wheel on the user's package index. The face models have a second source,
since their publisher deletes old wheels. `JAXPPG_MODELS_URL` moves it, or turns it off if empty.
"""

import dataclasses
import functools
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import AssetError
from jaxppg._core.files import atomic_path, cache_dir, local_path, shipped, user_cache_dir
from jaxppg._core.hashing import file_sha256, sha256
from jaxppg._core.progress import printable, say

FORMAT_VERSION = 1
FOLDER_SETTING = "JAXPPG_ASSETS"
URL_SETTING = "JAXPPG_MODELS_URL"
_TIMEOUT_S = 30.0


@dataclasses.dataclass(frozen=True)
class Asset:
    """Some data files inside one exact wheel."""

    folder: str  # Its name in the cache.
    title: str
    credit: str
    wheel: str
    wheel_sha256: str
    wheel_mb: int
    # A member of the wheel, or a folder of them ending in "/", and its place in our folder.
    members: Mapping[str, str]
    contents_sha256: str  # As `folder_sha256` gives it.
    url: str | None = None  # A second source, which serves the files one by one.
    # A path under `url`, which starts with the file's name in our folder, and the file's SHA-256.
    url_files: Mapping[str, str] = dataclasses.field(default_factory=dict)


class _Unavailable(Exception):
    """A source did not give the files. The message says what it answered."""


def get_asset(name: str) -> Asset:
    """Returns the asset of this name from the shipped list."""
    path = shipped("data") / "assets.json"
    catalogue = json.loads(path.read_text(encoding="utf-8"))
    if catalogue.get("format_version") != FORMAT_VERSION:
        raise AssetError(f"{path} is from another release of jaxppg. Install jaxppg again.")
    return Asset(**catalogue["assets"][name])


def folder_sha256(folder: Path) -> str:
    """Returns one digest of every file's name and content, less file browsers' own files."""
    names = sorted(
        path.relative_to(folder).as_posix()
        for path in folder.rglob("*")
        if path.is_file() and path.name[0] != "." and path.name not in ("Thumbs.db", "desktop.ini")
    )
    return _listing_sha256({name: file_sha256(folder / name) for name in names})


def _listing_sha256(digests: Mapping[str, str]) -> str:
    listing = "".join(f"{digests[name]}  {name}\n" for name in sorted(digests))
    return sha256([listing.encode(errors="replace")])


def download_arguments(asset: Asset) -> list[str]:
    """Returns pip's arguments for this very wheel, whatever machine and Python we are on."""
    project, version, python, abi, platform = asset.wheel.removesuffix(".whl").split("-")
    arguments = ["download", f"{project}=={version}", "--no-deps", "--only-binary=:all:"]
    arguments.append("--python-version=3.11")
    if platform != "any":
        arguments += [f"--implementation={python[:2]}", f"--abi={abi}", f"--platform={platform}"]
    return arguments


def _download(asset: Asset, folder: Path) -> Path:
    """Saves the wheel in `folder`. Nothing is installed, and none of its code runs."""
    environment = {**os.environ, "PIP_REQUIRE_VIRTUALENV": "0"}
    # Someone who installs with uv has told uv, not pip, where their index is.
    if index := os.environ.get("UV_DEFAULT_INDEX") or os.environ.get("UV_INDEX_URL"):
        environment.setdefault("PIP_INDEX_URL", re.sub(r"^[\w.-]+=", "", index))  # NAME=URL.
    options = [f"--dest={folder}", "--retries=1", "--no-input", "--disable-pip-version-check"]
    options.append("-vv")  # Only then does pip tell what the index answered.
    done = subprocess.run(
        # -P keeps a pip.py in the working folder from being run instead.
        [sys.executable, "-P", "-m", "pip", *download_arguments(asset), *options],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise _Unavailable(_why_pip_failed(done.stdout, done.stderr))
    if not (folder / asset.wheel).is_file():
        raise _Unavailable(f"the package index gave another file than {asset.wheel}")
    return folder / asset.wheel


def _why_pip_failed(log: str, errors: str) -> str:
    """pip's last line is "No matching distribution" whatever went wrong, so its log is read."""
    text = f"{log}\n{errors}"
    answers = re.findall(r"(\d{3}) (?:Client|Server) Error: (.*?) for url", text)
    answers += re.findall(r"too many (\d{3}) error responses()", text)
    if answers:
        # Where there are several indexes, each of those that lack the package answers 404.
        status, reason = min(answers, key=lambda answer: answer[0] == "404")
        hint = ": check your access to it" if status in ("401", "403") else ""
        return f"the package index answered {status} {_printable(reason)}".rstrip() + hint
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return "the package index's certificate cannot be verified"
    lines = [line for line in errors.splitlines() if line.startswith("ERROR: ")]
    complaint = (lines or errors.strip().splitlines() or ["it failed"])[-1].removeprefix("ERROR: ")
    offline = re.search(r"connection broken by|connection error|timed out", text, re.IGNORECASE)
    return f"{'is the network down? ' if offline else ''}pip says: {_printable(complaint)}"


def _printable(text: str) -> str:
    return printable(text[:300])


def _download_files(asset: Asset, url: str, folder: Path) -> None:
    """Saves the asset's files from its second source in `folder`, each checked by its SHA-256."""
    import http.client
    import urllib.error
    import urllib.request

    folder.mkdir(parents=True, exist_ok=True)
    for path, digest in asset.url_files.items():
        try:
            with urllib.request.urlopen(f"{url.rstrip('/')}/{path}", timeout=_TIMEOUT_S) as answer:
                content = answer.read(asset.wheel_mb * 10**6)  # No file is larger than the wheel.
        except urllib.error.HTTPError as error:
            error.close()
            raise _Unavailable(f"answered {error.code} {_printable(error.reason)}") from error
        except (OSError, ValueError, http.client.HTTPException) as error:
            reason = _printable(str(getattr(error, "reason", error)))
            raise _Unavailable(f"cannot be reached: {reason}") from error
        if sha256([content]) != digest:
            raise _Unavailable(f"gave a {_file_name(path)} with another SHA-256")
        (folder / _file_name(path)).write_bytes(content)


def _file_name(url_path: str) -> str:
    return url_path.partition("?")[0]


def _unpack(asset: Asset, wheel: Path, folder: Path) -> None:
    """Checks the wheel, and copies the asset's members into `folder`."""
    if file_sha256(wheel) != asset.wheel_sha256:
        raise AssetError(
            f"{wheel.name} is damaged or is another build: its SHA-256 is not "
            f"{asset.wheel_sha256}. Get it again with `pip {' '.join(download_arguments(asset))}`."
        )
    with zipfile.ZipFile(wheel) as archive:
        for member in archive.infolist():
            for source, place in asset.members.items():
                if member.filename.startswith(source) and not member.is_dir():
                    path = folder / (place + member.filename.removeprefix(source))
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(archive.read(member))


def mediapipe_model(name: str) -> Path:
    """Returns the path of one of MediaPipe's `.tflite` files, such as "face_landmark"."""
    asset = get_asset("mediapipe")
    known = [Path(place).stem for place in asset.members.values() if place.endswith(".tflite")]
    if name not in known:
        raise unknown_name("MediaPipe model", name, known)
    return asset_dir(asset) / f"{name}.tflite"


def makehuman_dir() -> Path:
    """Returns the folder that holds MakeHuman's `mpfb2` and `faceunits01`."""
    return asset_dir(get_asset("makehuman"))


def asset_dir(asset: Asset) -> Path:
    """Returns the folder with the asset's files, verified. The first call may fetch them."""
    setting = os.environ.get(FOLDER_SETTING)
    offline = local_path(setting) if setting else None
    usual = user_cache_dir()  # It may be filled and read-only, as in a container's image.
    for folder in filter(None, (offline, usual and usual / "assets")):
        if _is_whole(folder / asset.folder, asset):
            return folder / asset.folder
    cached = cache_dir() / "assets" / asset.folder
    if _is_whole(cached, asset):
        return cached

    from filelock import FileLock  # Slow to import, and only a first use needs it.

    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(cached.with_name(f".{asset.folder}.lock")):
            if not _is_whole(cached, asset):  # Another process may have fetched it meanwhile.
                _fetch(asset, cached, offline)
    except OSError as error:
        raise AssetError(
            f"Cannot save {asset.title} in the cache folder {cached.parent}: "
            f"{error.strerror or error}. Free some space, or set XDG_CACHE_HOME to another folder."
        ) from error
    return cached


def _is_whole(folder: Path, asset: Asset) -> bool:
    verified = _verified_folders(asset.contents_sha256)
    digests = [asset.contents_sha256]
    if asset.url_files:  # The second source has the models, and not the wheel's licence file.
        digests.append(_listing_sha256({_file_name(p): d for p, d in asset.url_files.items()}))
    try:
        if not folder.is_dir():
            return False
        if folder not in verified and folder_sha256(folder) in digests:
            verified.add(folder)
    except OSError:
        return False
    return folder in verified


@functools.cache
def _verified_folders(contents_sha256: str) -> set[Path]:
    """Those that this process has found to have this digest."""
    return set()


def _fetch(asset: Asset, cached: Path, offline: Path | None) -> None:
    with atomic_path(cached) as scratch:
        if offline:
            _unpack(asset, _offline_wheel(asset, offline), scratch)
        else:
            say(f"Fetching {asset.title} ({asset.wheel_mb} MB, once)...")
            _fetch_online(asset, scratch)
        shutil.rmtree(cached, ignore_errors=True)  # A damaged copy.
    say(f"Verified {asset.title} ({asset.credit}), now in {cached}.")


def _fetch_online(asset: Asset, folder: Path) -> None:
    try:
        with tempfile.TemporaryDirectory(prefix="jaxppg-") as downloads:
            wheel = _download(asset, Path(downloads))
            if file_sha256(wheel) != asset.wheel_sha256:
                raise _Unavailable("the package index gave a wheel with another SHA-256")
            _unpack(asset, wheel, folder)
            return
    except _Unavailable as error:
        reason = str(error)
    if url := asset.url and os.environ.get(URL_SETTING, asset.url):
        host = url.split("://")[-1].partition("/")[0].rpartition("@")[2]
        say(f"The wheel cannot be had ({reason}). Trying {host}...")
        try:
            _download_files(asset, url, folder)
            return
        except _Unavailable as error:
            reason += f"; {host} {error}"
    raise AssetError(
        f"Cannot get {asset.title} ({reason}). Try again when that is fixed, or run "
        f"`pip {' '.join(download_arguments(asset))}` on another machine, put the wheel in a "
        f"folder here, and set {FOLDER_SETTING} to that folder."
    )


def _offline_wheel(asset: Asset, folder: Path) -> Path:
    if (folder / asset.wheel).is_file():
        return folder / asset.wheel
    if not folder.is_dir():
        problem = "which is not a folder"
    elif (folder / asset.folder).is_dir():
        problem = f"whose {asset.folder} is damaged"
    else:
        problem = f"which lacks {asset.title}"
    raise AssetError(
        f"{FOLDER_SETTING} is {folder}, {problem}. Put {asset.wheel} there "
        f"(`pip {' '.join(download_arguments(asset))}` gets it), "
        f"or unset {FOLDER_SETTING} to fetch it."
    )
