"""Runs the tutorials and keeps their pictures: python -m bench.tutorial_figures. It needs chromium."""

import contextlib
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.checks import ROOT
from tests.test_docs import run_page

FIGURES = ROOT / "docs/figures"
BROWSER = "chromium --headless --no-sandbox --hide-scrollbars --window-size=900,915".split()

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    Path("examples").symlink_to(ROOT / "examples")
    for page in sorted((ROOT / "docs/tutorials").glob("*.md")):
        run_page(page)
    for picture in Path().glob("*.png"):
        shutil.copy(picture, FIGURES)
    for report in Path().glob("*.html"):
        shot = f"--screenshot={FIGURES / report.stem}-report.png"
        subprocess.run([*BROWSER, shot, report.resolve().as_uri()], check=True, capture_output=True)
