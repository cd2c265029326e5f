"""Serve the widgets' JavaScript with the book. It is fetched once, with npm, into a cache."""

import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path, PurePosixPath
from typing import Any

import platformdirs

_PACKAGE, _VERSION = "@jupyter-widgets/html-manager", "1.0.15"
_SCRIPT = "widgets/embed.js"


def serve_locally(_app: object, config: Any) -> None:
    """Point the pages at the cached copy. Without one they keep the standard link."""
    cache = platformdirs.user_cache_path("thimble-lib") / f"html-manager-{_VERSION}"
    try:
        if not (cache / _SCRIPT).is_file():
            _fetch(cache)
    except (OSError, subprocess.SubprocessError, tarfile.TarError) as error:
        print(
            f"Note: could not get {_PACKAGE} with npm ({error}). The pages will load it from the"
            " standard CDN, so their sliders will need a network.",
            file=sys.stderr,
        )
        return
    config.html_static_path.append(str(cache))
    config.nb_ipywidgets_js = {_SCRIPT: {"defer": "defer"}}


def _fetch(cache: Path) -> None:
    npm = shutil.which("npm")
    if npm is None:
        raise FileNotFoundError("npm is not installed")
    cache.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache.parent) as scratch:
        command = [npm, "pack", f"{_PACKAGE}@{_VERSION}", "--ignore-scripts", "--cache", "npm"]
        subprocess.run(command, cwd=scratch, check=True, capture_output=True, timeout=120)
        folder = Path(scratch, "static", _SCRIPT).parent
        folder.mkdir(parents=True)
        with tarfile.open(next(Path(scratch).glob("*.tgz"))) as archive:
            for member in archive:
                name = PurePosixPath(member.name).name
                wanted = name.endswith(".woff2") or name.startswith(("embed.js.LIC", "LICENSE"))
                if (wanted or member.name == "package/dist/embed.js") and (
                    content := archive.extractfile(member)
                ):
                    (folder / name).write_bytes(content.read())
        shutil.rmtree(cache, ignore_errors=True)
        folder.parent.rename(cache)
