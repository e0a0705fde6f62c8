"""Writing a waveform as a monitor would: an IHE WCM message (ORU^R01)."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from secrets import token_hex

import numpy as np

from wardbeat.adapters.common.signals import LEAD_CODES, MDC_AXES, UNKNOWN_LEAD
from wardbeat.engine import Channel, Waveform

from .message import components, write_segment
from .times import write_time

_AXIS_CODES = {name: code for code, name in MDC_AXES.items()}
_UNITS = {
    "ecg": "266418^MDC_DIM_MILLI_VOLT^MDC",
    "accelerometer": "[g]^[g]^UCUM",
    "pleth": "262656^MDC_DIM_DIMLESS^MDC",
    "pressure": "266016^MDC_DIM_MMHG^MDC",
}
_PULSE_CODES = {
    "pleth": ("150452", "MDC_PULS_OXIM_PLETH"),
    "pressure": ("150032", "MDC_PRESS_BLD_ART"),
}
_LARGEST_PULSE = 1e9
_CONTINUOUS = "69121^MDC_OBS_WAVE_CTS^MDC"
_SNIPPET = "69122^MDC_OBS_WAVE_NONCTS^MDC"


def encode_waveform(waveform: Waveform) -> bytes:
    """The message, not yet framed. Samples keep their values to a millionth of their unit."""
    control_id = token_hex(8)
    patient, location = waveform.patient, waveform.location
    identifier = components(patient.id, None, None, patient.authority, "MR") if patient else ""
    place = location.ward, location.room, location.bed, location.facility
    header = {
        3: components(waveform.sender or "WARDBEAT"),
        7: write_time(datetime.now(UTC)),
        9: "ORU^R01^ORU_R01",
        10: control_id,
        11: "P",
        12: "2.6",
        15: "AL",
        16: "NE",
        18: "UNICODE UTF-8",
        21: "IHE_PCD_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.1.1^ISO",
    }
    segments = [
        write_segment("MSH", header),
        write_segment("PID", {3: identifier, 5: "^^^^^^U"}),
        write_segment("PV1", {2: "I", 3: components(*place)}),
    ]
    # An OBR for each channel, because each has its own interval.
    for number, channel in enumerate(waveform.channels, 1):
        start = channel.start.astimezone(UTC)
        order = {
            1: str(number),
            3: f"{control_id}-{number}^WARDBEAT",
            4: _CONTINUOUS if waveform.continuous else _SNIPPET,
            7: write_time(start),
            8: write_time(start + timedelta(seconds=channel.duration_s)),
        }
        segments += [write_segment("OBR", order), *_rows(channel, f"1.1.1.{number}")]
    return "".join(segments).encode(errors="replace")


def _rows(channel: Channel, path: str) -> Iterator[str]:
    known = np.abs(channel.samples) < (_LARGEST_PULSE if channel.kind in _PULSE_CODES else np.inf)
    values = np.where(known, channel.samples, 0).astype(np.float64)
    # Thousandths keep the message short, where they lose nothing.
    is_coarse = np.abs(values * 1e3 - np.rint(values * 1e3)).max(initial=0) < 5e-4
    resolution = "0.001" if is_coarse else "0.000001"
    counts = np.rint(values / float(resolution)).astype(np.int64)
    invalid = max(32767, int(counts.max(initial=0)) + 1)
    counts[~known] = invalid
    unit = _UNITS[channel.kind]
    rate = np.format_float_positional(float(channel.rate_hz), trim="-")
    rows = [
        ("NA", _signal_code(channel), "^".join(map(str, counts.tolist())), ""),
        ("NM", "68320^MDC_ATTR_SAMPLE_RATE^MDC", rate, "264640^MDC_DIM_HZ^MDC"),
        ("NM", "67945^MDC_ATTR_SA_MSMT_RES^MDC", resolution, unit),
        ("NM", "196660^MDC_EVT_INOP^MDC", str(invalid), ""),
    ]
    for index, (value_type, code, value, row_unit) in enumerate(rows):
        row_path = f"{path}.{index}" if index else path
        fields = {1: str(index + 1), 2: value_type, 3: code, 4: row_path, 5: value, 6: row_unit}
        yield write_segment("OBX", fields | {11: "R"})


def _signal_code(channel: Channel) -> str:
    name = channel.name
    if channel.kind == "accelerometer":
        return f"{_AXIS_CODES[name]}^MDC_HF_3D_ACC_{name}^MDC"
    if channel.kind in _PULSE_CODES:
        return components(*_PULSE_CODES[channel.kind], "MDC", name, None, "L")
    if name in LEAD_CODES and name != UNKNOWN_LEAD:
        return f"{LEAD_CODES[name]}^MDC_ECG_ELEC_POTL_{name.upper()}^MDC"
    return components(LEAD_CODES[UNKNOWN_LEAD], "MDC_ECG_ELEC_POTL", "MDC", name, None, "L")
