"""Signal for the console to show."""

from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import islice
from threading import Event, Thread

from support.engine import Monitor, recorded
from wardbeat.adapters.simulator.patient import Scene, simulate
from wardbeat.adapters.simulator.rhythms import sinus
from wardbeat.engine import Location, Patient, Waveform

PATIENT_ENGINE = {"feed_lost_after_s": 3600}
"""So that a slow test does not end a stream, and its alerts."""
VF_ONSET_S = 214


def ago(seconds):
    return datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=seconds)


def simulated(start, ward, bed, patient, rhythm=None):
    """Waveforms of one second each, without end."""
    for channels in simulate([Scene(600, rhythm or sinus(75))], start, seed=1):
        yield Waveform(channels, Location(ward, None, bed), Patient(patient))


def until_now(seconds, *place, **options):
    return list(islice(simulated(ago(seconds), *place, **options), seconds))


def arrest(ward, bed, patient):
    """A real recording that ends now: 20 s of rhythm, and then 15 s of VF."""
    waveforms = recorded(
        "cudb/cu01", VF_ONSET_S - 20, VF_ONSET_S + 15, ward=ward, bed=bed, patient=patient
    )
    shift = ago(len(waveforms)) - waveforms[0].channels[0].start
    return [
        replace(each, channels=tuple(replace(c, start=c.start + shift) for c in each.channels))
        for each in waveforms
    ]


@contextmanager
def sending(site, *place):
    """A simulated monitor that sends in real time for as long as this lasts."""
    stop = Event()

    def send():
        with Monitor(site.mllp_port) as monitor:
            for waveform in simulated(ago(15), *place):
                if stop.wait((waveform.channels[0].start - datetime.now(UTC)).total_seconds() + 1):
                    return
                monitor.write([waveform])
                monitor.read()

    thread = Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
