"""Retake the README's picture of the demo's report. It needs the dev extra and Chromium.

hkc demo --direct && python -m reports.report_picture [reports/runs/demo]
"""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "report.png"
WIDTH, SHARPNESS = 1120, 1.5
QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def main(folder: Path) -> None:
    """The top of the page, down to the end of its first chart."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(
            viewport={"width": WIDTH, "height": 1600}, device_scale_factor=SHARPNESS
        )
        page.goto((folder / "report.html").resolve().as_uri())
        chart = page.locator(".figure:visible").first.bounding_box()
        assert chart is not None
        height = chart["y"] + chart["height"] + 12
        shot = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": height})
    small = Image.open(io.BytesIO(shot)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(PICTURE, optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "reports/runs/demo"))
