import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def files(root, pattern):
    found = (path for path in root.glob(pattern) if "__pycache__" not in path.parts)
    return {path.relative_to(root) for path in found if path.is_file()}


def test_the_wheel_holds_the_whole_package_and_runs_the_demo(tmp_path):
    pytest.importorskip("hatchling", reason="needs hatchling, of the dev extra, to build a wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall("site")
    shutil.rmtree(next(Path("site").glob("*.dist-info")))

    assert files(Path("site"), "**/*") == files(ROOT, "pymeasure_omega/**/*")
    # With -m, the working folder comes first on the path, so this is the wheel's code.
    demo = [sys.executable, "-m", "pymeasure_omega", "demo", "--no-browser"]
    subprocess.run(demo, cwd="site", check=True, capture_output=True)
    assert "PDEV" in Path("site/demo.html").read_text(encoding="utf-8")
