"""Draw docs/images/track.gif: python benchmarks/track_animation.py [--run DIR].

It tracks a simulated target on `office`, and photographs the live page at each point in Chromium. The animation
runs at the speed of the bench's own clock. With --run it shows a track that is already stored.
"""

import argparse
import io
import shutil
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

import risloop
from controller.watch.server import serving

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "track.gif"
SECONDS, MOST_FRAMES, MOST_BYTES = 20, 48, 10**6
THREE_CHARTS = """
    nav { position: static }
    header, figcaption, #alerts, #remarks, #log { display: none }
    figure:not([data-chart=room], [data-chart=azimuths], [data-chart=pattern]) { display: none }
    #charts { grid-template-columns: 6fr 5fr 4fr }
    #tiles { grid-template-columns: repeat(3, 4fr) 5fr repeat(3, 4fr) }
    .tile small { display: none }
    .legend { height: 2.4rem; align-content: start }
    .plot { height: 19rem }
"""


def photographs(folder, indices):
    with serving(folder) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1100, "height": 700})
        tab.set_default_timeout(120_000)
        tab.goto(url)
        tab.add_style_tag(content=THREE_CHARTS)
        tab.wait_for_selector("body[data-point]")
        for index in indices:
            tab.fill("#slider", str(index))
            tab.wait_for_selector(f"body[data-point='{index}']")
            tab.wait_for_timeout(400)
            yield Image.open(io.BytesIO(tab.locator("main").screenshot())).convert("RGB")


def animate(run):
    updates = [point for point in run.points(arrays=False) if point.links and "azimuth_deg" in point.values]
    shown = updates[:: -(-len(updates) // MOST_FRAMES)]
    frames = list(photographs(run.folder, [point.index for point in shown]))
    # With one palette and no dither, a frame stores only what has changed.
    palette = frames[-1].quantize(128, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    pauses_ms = [*(1000 * np.diff([point.values["time_s"] for point in shown])).tolist(), 2000]
    first.save(PICTURE, save_all=True, append_images=rest, duration=pauses_ms, loop=0, optimize=True)
    size = PICTURE.stat().st_size
    print(f"Wrote {PICTURE.name}: {len(frames)} frames, {size:,} bytes (at most {MOST_BYTES:,}).")
    return size <= MOST_BYTES


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--run", type=Path)
    stored = parser.parse_args().run
    with tempfile.TemporaryDirectory() as folder:
        run = risloop.open_run(stored) if stored else risloop.locate("office", folder, track=SECONDS)
        raise SystemExit(not animate(run))


if __name__ == "__main__":
    main()
