"""A full ward on one screen: how smoothly it is drawn, and how soon an alert shows.

    python benchmarks/console.py [--beds 48] [--picture FILE]

Simulated two-lead monitors send to the real `serve`, spread over each second, and headless Chromium
shows the ward at 1920 x 1080, drawing without a GPU. Twelve beds go into VF in turn. An alert's
delay runs from the sending of the message that completes its evidence to the frame after the one
that shows it. It runs on loopback and needs Chromium and the test extra.
"""

import argparse
import sys
import tempfile
import time
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.console import Browser
from support.ehr import Ehr
from support.engine import Engine, Monitor
from wardbeat.adapters.hl7v2.encoder import encode_waveform
from wardbeat.adapters.simulator.patient import Scene, simulate
from wardbeat.adapters.simulator.rhythms import sinus
from wardbeat.engine import Location, Patient, Waveform

SECONDS = 55
WARM_S = 15
ARRESTS = 12
PREPARING_S = 20
LEAST_FRAMES_PER_S, MOST_DELAY_S = 30, 1
WATCH = """() => {
    window.seen = { frames: [], alerts: {} };
    const count = (ms) => { seen.frames.push(ms); requestAnimationFrame(count); };
    requestAnimationFrame(count);
    new MutationObserver(() => {
        for (const { href } of document.querySelectorAll(".tile .alerts a")) {
            const note = () => { seen.alerts[href.split("/").at(-1)] ??= Date.now() / 1000; };
            requestAnimationFrame(() => requestAnimationFrame(note));
        }
    }).observe(document.querySelector(".urgent"), { childList: true });
}"""


def messages(bed: int, start_s: int) -> list[bytes]:
    rhythm = sinus(58 + bed * 7 % 35)
    onset_s = WARM_S + 2 * bed if bed < ARRESTS else SECONDS
    start = datetime.fromtimestamp(start_s, UTC)
    signal = simulate([Scene(onset_s, rhythm), Scene(SECONDS, None)], start, seed=bed)
    place, patient = Location("4W", None, str(bed + 1)), Patient(f"SIM{bed + 1:04}")
    return [encode_waveform(Waveform(each, place, patient)) for each in islice(signal, SECONDS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--beds", type=int, default=48)
    parser.add_argument("--picture", type=Path, help="Save the screen at the end.")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Ehr() as ehr,
        Engine(folder, ehr.url) as engine,
        Browser() as browser,
    ):
        engine.run("users", "add", "screen", "--role", "viewer")
        token = engine.run("users", "token", "screen").stdout.strip()
        page = browser.open(engine.url, "/wards/4W", token, size=(1920, 1080))
        start_s = int(time.time()) + PREPARING_S
        beds = [messages(bed, start_s) for bed in range(options.beds)]
        sent_s = {}
        with Monitor(engine.mllp_port) as gateway:
            for second in range(SECONDS):
                if second == WARM_S:
                    page.evaluate(WATCH)
                for bed, each_second in enumerate(beds):
                    time.sleep(max(start_s + second + 1 + bed / len(beds) - time.time(), 0))
                    sent_s[str(bed + 1), start_s + second + 1] = time.time()
                    gateway.write([each_second[second]])
            seen, tiles = page.evaluate("seen"), page.locator(".tile:not(.silent)").count()
            if options.picture:
                page.screenshot(path=options.picture)
        bearer = {"Authorization": f"Bearer {token}"}
        alerts = engine.http.get("/api/wards/4W/alerts", headers=bearer).json()
        if page.errors:
            sys.exit(f"The page logged errors: {page.errors}")

    delays_s = [
        seen["alerts"].get(alert["id"], np.inf)
        - sent_s[alert["bed"], round(datetime.fromisoformat(alert["raised"]).timestamp())]
        for alert in alerts
        if alert["kind"] == "ventricular_fibrillation"
    ]
    gaps_ms = np.diff(seen["frames"])
    print("| Live tiles | Frames a second | Between frames: 99th percentile, longest ", end="")
    print("| VF alerts | On screen: median, slowest |\n|---|---|---|---|---|")
    print(
        f"| {tiles} of {len(beds)} | {1000 / gaps_ms.mean():.0f} "
        f"| {np.percentile(gaps_ms, 99):.0f} ms, {gaps_ms.max():.0f} ms "
        f"| {len(delays_s)} of {min(ARRESTS, len(beds))} "
        f"| {np.median(delays_s):.2f} s, {max(delays_s):.2f} s |"
    )
    is_whole = tiles == len(beds) and len(delays_s) >= min(ARRESTS, len(beds))
    if not is_whole or 1000 / gaps_ms.mean() < LEAST_FRAMES_PER_S or max(delays_s) >= MOST_DELAY_S:
        sys.exit(f"Missed: {LEAST_FRAMES_PER_S} frames a second, and alerts in {MOST_DELAY_S} s.")


if __name__ == "__main__":
    main()
