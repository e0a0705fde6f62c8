"""What the monitors send, as HL7 bytes, and when each message arrives."""

import math
from random import Random

from .signals import RATE_HZ
from .truth import Message, meeting

_LATENCY_S = 0.05
_LEADS = ("131330^MDC_ECG_ELEC_POTL_II^MDC", "131331^MDC_ECG_ELEC_POTL_V1^MDC")
_BACKFILL_BLOCKS, _BACKFILL_BLOCK_S = 80, 1


def live_messages(truth, bed):
    """Each with the time at which its signal ends."""
    for number, feed in enumerate(bed.feeds):
        random = Random(f"{truth.seed} {bed.room} {number}")
        block_s = feed.block_ms / 1000
        blocks = math.floor((min(feed.end_s, truth.duration_s) - feed.start_s) / block_s)
        for index in range(blocks):
            start_s = feed.start_s + index * block_s
            end_s, jitter_s = start_s + block_s, random.uniform(-1, 1) * feed.jitter_s
            lost = any(index % span.what == 0 for span in meeting(feed.losses, start_s, start_s))
            off = meeting(bed.unplugged, start_s + 1e-3, end_s - 1e-3)
            if lost or off or not bed.occupant(start_s):
                continue
            stated_s = start_s + feed.offset_at(start_s) + jitter_s
            raw = _waveform(truth, bed, feed, start_s, block_s, stated_s)
            arrives_s = end_s + _LATENCY_S + number / 100
            for span in meeting(feed.reorders, start_s, start_s):
                arrives_s += span.what * (index % 3 == 0)
            for span in sorted(feed.stalls):
                if span.meets(arrives_s, arrives_s):
                    arrives_s = span.end_s + 1e-3 + index * 1e-5
            yield end_s, Message(arrives_s, feed.source, raw, str(number))
            for span in meeting(feed.resends, start_s, start_s):
                yield end_s, Message(arrives_s + span.what, feed.source, raw, str(number))


def backfill_messages(truth, bed):
    """Signal from before the scenario, at eight times the pace of real time."""
    feed = bed.feeds[0]
    for span in bed.backfills:
        age_s, newest_first = span.what
        starts_s = [-age_s - _BACKFILL_BLOCK_S * (n + 1) for n in range(_BACKFILL_BLOCKS)]
        for index, start_s in enumerate(starts_s if newest_first else starts_s[::-1]):
            raw = _waveform(truth, bed, feed, start_s, _BACKFILL_BLOCK_S, start_s + feed.offset_s)
            yield Message(span.start_s + index / 8, feed.source, raw)


def _waveform(truth, bed, feed, start_s, block_s, stated_s):
    person = feed.stranger or bed.occupant(start_s)
    patient = f"{person.id}^^^H^MR" if bed.names_patient else ""
    place = f"{bed.place}^{bed.facility}" if bed.names_facility else bed.place
    parts = [
        f"MSH|^~\\&|{feed.sender}||||{truth.stamp(stated_s + block_s)}||ORU^R01^ORU_R01|"
        f"{bed.room}-{start_s:.3f}|P|2.6\rPID|||{patient}\rPV1||I|{place}\r"
    ]
    second = [span.what for span in meeting(feed.second_lead, start_s, start_s)]
    for lead, error_s in enumerate([0, *second[-1:]]):
        begins = truth.stamp(stated_s + error_s)
        if feed.whole_seconds:
            begins = f"{begins[:14]}+0000"
        values = "^".join(_signal(truth, bed, feed, lead, start_s, block_s))
        path = f"1.1.1.{lead + 1}"
        parts.append(
            f"OBR|{lead + 1}|||69121^MDC_OBS_WAVE_CTS^MDC|||{begins}\r"
            f"OBX|1|NA|{_LEADS[lead]}|{path}|{values}||||||R\r"
            f"OBX|2|NM|68320^MDC_ATTR_SAMPLE_RATE^MDC|{path}.1|{RATE_HZ}|264640^MDC_DIM_HZ^MDC\r"
            f"OBX|3|NM|67945^MDC_ATTR_SA_MSMT_RES^MDC|{path}.2|0.001|"
            "266418^MDC_DIM_MILLI_VOLT^MDC\r"
        )
    return "".join(parts).encode()


def _signal(truth, bed, feed, lead, start_s, block_s):
    """Rhythms and occupants change on whole seconds, which a message may straddle."""
    first, last = round(start_s * RATE_HZ), round((start_s + block_s) * RATE_HZ)
    values = []
    while first < last:
        second = first // RATE_HZ
        count = min(last, (second + 1) * RATE_HZ) - first
        person = feed.stranger or bed.occupant(second) or bed.occupant(start_s)
        spans = [] if feed.stranger else meeting(bed.rhythms, second + 0.5, second + 0.5)
        rhythm, onset_s = (spans[0].what, spans[0].start_s) if spans else ("sinus", 0)
        values += truth.samples(person.heart, rhythm, lead, first - onset_s * RATE_HZ, count)
        first += count
    return values
