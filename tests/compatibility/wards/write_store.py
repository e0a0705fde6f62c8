"""Have the installed release write a store in the middle of a shift, from simulated signal.

With that release's `tests` on the path: python write_store.py RELEASE.sql.xz
"""

import lzma
import sqlite3
import sys
import tempfile
from contextlib import closing
from itertools import islice

from support import wait_for
from support.ehr import Ehr
from support.engine import LONG_AGO, Engine
from wardbeat.adapters.simulator.patient import Scene, simulate
from wardbeat.adapters.simulator.rhythms import sinus
from wardbeat.engine import Location, Patient, Waveform

STOPPED_AT_S = 40
SCENES = {
    "in VF": (Scene(20, sinus(80)), Scene(35, None), Scene(99, sinus(80))),
    "reviewed": (Scene(8, sinus(80)), Scene(10, None), Scene(99, sinus(80))),
    "calm": (Scene(99, sinus(70)),),
    "lost": (Scene(99, sinus(70)),),
}


def waveforms(bed, from_s, to_s):
    """Each bed is named for its story, and so is its patient."""
    seconds = simulate(SCENES[bed], LONG_AGO, seed=len(bed), accelerometer=False)
    place = Location("4W", None, bed)
    return [Waveform(each[:1], place, Patient(bed)) for each in islice(seconds, from_s, to_s)]


def main(path):
    with tempfile.TemporaryDirectory() as folder, Ehr() as ehr, Engine(folder, ehr.url) as engine:
        engine.send(waveforms("lost", 0, 3))
        wait_for(lambda: engine.listing("alerts"), 90)
        engine.run("users", "add", "nurse", "--role", "clinician")
        token = engine.run("users", "token", "nurse").stdout.split()[-1]
        for bed in ("reviewed", "in VF", "calm"):
            engine.send(waveforms(bed, 0, STOPPED_AT_S))
        engine.settle()
        for alert in engine.listing("alerts"):
            if alert["kind"] == "ventricular_fibrillation":
                engine.http.put(
                    f"/api/wards/4W/alerts/{alert['id']}/review",
                    json={"verdict": "acknowledged" if alert["open"] else "confirmed"},
                    headers={"Authorization": f"Bearer {token}"},
                ).raise_for_status()
        engine.settle()
        engine.stop()
        with (
            closing(sqlite3.connect(f"{folder}/wardbeat.db")) as store,
            lzma.open(path, "wt") as to,
        ):
            # No later release loads these, and they name the machine that wrote them.
            store.executescript("UPDATE checkpoint SET state = X''; DELETE FROM node")
            store.execute("UPDATE audit SET actor = 'cli:admin' WHERE actor LIKE 'cli:%'")
            to.writelines(f"{line}\n" for line in store.iterdump())


if __name__ == "__main__":
    main(sys.argv[1])
