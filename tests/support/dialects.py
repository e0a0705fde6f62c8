"""Any waveform as each known sender would write it, without the product's own encoder."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import zip_longest
from zoneinfo import ZoneInfo

import numpy as np

from wardbeat.engine import Channel, Location, Patient, Waveform

START = datetime(2026, 3, 1, 8, tzinfo=UTC)

_CODES = {"I": 131329, "II": 131330, "III": 131389, "aVR": 131390, "aVL": 131391, "aVF": 131392}
_CODES |= {f"V{number}": 131330 + number for number in range(1, 7)}
_CODES |= {"X": 8456155, "Y": 8456156, "Z": 8456157}
_MILLIVOLT = "266418^MDC_DIM_MILLI_VOLT^MDC"
_STOCKHOLM = "Europe/Stockholm"


@dataclass(frozen=True)
class Dialect:
    write: Callable[[Waveform], bytes]
    step_mv: float
    """The size of one count, which bounds what writing loses."""
    settings: dict = field(default_factory=dict)
    """What a source needs to read it."""


def waveform(samples=(0.1, -0.2, 0.3), *, rate_hz=250, start=START, patient="P1", bed="1"):
    channel = Channel("ecg", "II", rate_hz, start, np.array(samples, np.float32))
    return Waveform((channel,), Location("ICU", None, bed), patient and Patient(patient))


def message(*segments, kind="ORU^R01", control_id="1", modes="AL|NE", sent="", sender="MONITOR"):
    header = f"MSH|^~\\&|{sender}||||{sent}||{kind}|{control_id}|P|2.6|||{modes}"
    return "".join(f"{segment}\r" for segment in (header, *segments)).encode()


def obx(value_type, code, path, value, unit="", time=""):
    return f"OBX|1|{value_type}|{code}|{path}|{value}|{unit}|||||R|||{time}"


def mindray(waveform):
    segments = []
    for number, channel in enumerate(waveform.channels):
        path = f"1.7.6.{number}"
        segments += [
            _order(channel, "CONTINUOUS WAVEFORM", _undotted),
            obx("NA", _code(channel), path, _counts(channel, 0.001221, "32767")),
            obx("NM", "0^MDC_ATTR_SAMP_RATE^MDC", f"{path}.1", channel.rate_hz, "264640"),
            obx("NM", "2327^MDC_ATTR_NU_MSMT_RES^MDC", f"{path}.2", 0.001221, _unit(channel)),
            obx("NM", "196660^MDC_EVT_INOP^MDC", f"{path}.3", 32767),
            obx("NA", "150452^MDC_PULS_OXIM_PLETH^MDC", "1.3.1.150452", "28^37^46"),
            obx("NM", "0^MDC_ATTR_SAMP_RATE^MDC", "1.3.1.150452.1", 60, "264640"),
        ]
    return message(*_subject(waveform), *segments)


def aggregator(waveform):
    segments = []
    for channel in waveform.channels:
        scale = (2.44, "266419^MDC_DIM_MICRO_VOLT^MDC") if _is_ecg(channel) else (2.44, "mg")
        segments += [
            _order(channel, "69121^MDC_OBS_WAVE_CTS^MDC"),
            obx("NA", _code(channel), "1.1.1.1", _counts(channel, 0.00244, "-32753")),
            obx("NM", "68320^MDC_ATTR_SAMPLE_RATE^MDC", "1.1.1.1.1", channel.rate_hz, "s^s^UCUM"),
            obx("NM", "67945^MDC_ATTR_SA_MSMT_RES^MDC", "1.1.1.1.2", *scale),
            obx("NR", "68323^MDC_ATTR_DATA_RANGE^MDC", "1.1.1.1.3", "-32751^32767"),
            obx("NM", "197378^MDC_EVT_DATA_MISSING^MDC", "1.1.1.1.3.1", -32768),
            *(
                obx("NM", "197376^MDC_EVT_DATA_INVALID^MDC", f"1.1.1.1.3.{number}", value)
                for number, value in enumerate(range(-32767, -32751), 2)
            ),
        ]
    return message(*_subject(waveform), *segments)


def capsule(waveform):
    segments = []
    for channel in waveform.channels:
        code = f"{_CODES.get(channel.name, 131328) % 1000}^^CAPSULE"
        period_ms = f"{1000 / channel.rate_hz:.6f}"
        segments += [
            _order(channel, "69121^MDC_OBS_WAVE_CTS^MDC", early_s=0.001),
            obx("", "70658^MDC_DEV_GENERAL_VMD^MDC", "1.99.0.0", ""),
            obx("NA", code, "1.99.1.27", _counts(channel, 0.001), _unit(channel, "uV", "mg")),
            obx("NM", "67981^MDC_ATTR_TIME_PD_SAMP^MDC", "1.99.1.27.1", period_ms, "ms^ms^UCUM"),
        ]
    return message(*_subject(waveform), *segments)


def philips(waveform):
    segments = []
    for channel in waveform.channels:
        unit = _unit(channel, "10.mV/4096", "10.[g]/4096")
        segments += [
            _order(channel, "69121^MDC_OBS_WAVE_CTS^MDC"),
            obx("ST", "68162^MDC_ATTR_FILTER_LABEL_STRING^MDC", "1.1.1.1.1", "0.5-40 Hz"),
            obx("NA", _code(channel), "1.1.1.2", _counts(channel, 10 / 4096), unit),
        ]
    return message(*_subject(waveform), *segments)


def karolinska(waveform):
    segments = []
    for channel in waveform.channels:
        code = _code(channel).replace("ELEC_POTL_", "LEAD_")
        segments += [
            _order(channel, "0^WAVEFORM", _zoneless),
            obx("NA", code, "1.1.1.1001", _decimals(channel), _unit(channel)),
            obx("NM", "0^MDC_ATTR_SAMP_RATE^MDC", "1.1.1.1001.1", channel.rate_hz, "264608"),
            obx("NR", "0^MDC_ATTR_DATA_RANGE^MDC", "1.1.1.1001.2", "-5.0^10.0"),
        ]
    return message(*_subject(waveform), *segments, modes="NE|AL")


def xh80x(waveform):
    """With no time, patient or bed, so it holds those of the settings and of its arrival."""
    segments = []
    for number, channel in enumerate(waveform.channels):
        path = f"1.7.6.{number}"
        segments += [
            obx("NA", _code(channel), path, _counts(channel, 0.001), "262656^MDC_DIM_DIMLESS^MDC"),
            obx("NM", "0^MDC_ATTR_SAMP_RATE^MDC", f"{path}.1", channel.rate_hz, "264608"),
        ]
    return message("PID|||^^^^PI", "OBR|1|||CONTINUOUS WAVEFORM", *segments, kind="ORU^W01")


def vital_recorder(waveform):
    segments = []
    for channel in waveform.channels:
        kind = "ECG" if _is_ecg(channel) else "ACC"
        code = f"{kind}_WAV^Monitor/{kind}_{channel.name}@{channel.rate_hz:g}"
        segments += [
            _order(channel, "VITAL_SIGNS", _zoneless),
            obx("NM", "ECG_HR^Monitor/HR", "", 72, "bpm"),
            obx("NA", code, "", _decimals(channel), _unit(channel, "mV", "g")),
        ]
    return message(*_subject(waveform), *segments, modes="", sender="VitalRecorder")


def chapter7(waveform, value_type="NA"):
    groups = {}
    for channel in waveform.channels:
        groups.setdefault((channel.rate_hz, channel.start), []).append(channel)
    segments = ["OBR|1|||5^Recording^99LOCAL"]
    for group, ((rate_hz, start), channels) in enumerate(groups.items(), 1):
        definitions = "~".join(
            f"{number}&{'ECG' if _is_ecg(channel) else 'ACC'}_{channel.name}^"
            f"^0.5&{_unit(channel, 'uv', 'mg')}" + (f"^2&100&0^{rate_hz}" if number == 1 else "")
            for number, channel in enumerate(channels, 1)
        )
        columns = [_counts(channel, 0.001, baseline=100).split("^") for channel in channels]
        rows = columns if value_type == "NA" else zip_longest(*columns, fillvalue="")
        segments += [
            obx("CD", "5&CHN^^99LOCAL", group, definitions),
            obx("TS", "5&TIM^^99LOCAL", group, _zoned(start)),
            obx(value_type, "5&WAV^^99LOCAL", group, "~".join(map("^".join, rows))),
        ]
    return message(*_subject(waveform), *segments, kind="ORU^W01", modes="")


DIALECTS = {
    "mindray": Dialect(mindray, 0.001221),
    "aggregator": Dialect(aggregator, 0.00244),
    "capsule": Dialect(
        capsule,
        0.001,
        {"channels": {str(code % 1000): {"name": name} for name, code in _CODES.items()}},
    ),
    "philips": Dialect(philips, 10 / 4096),
    "karolinska": Dialect(karolinska, 1e-6, {"timezone": _STOCKHOLM}),
    "xh80x": Dialect(
        xh80x,
        0.001,
        {
            "channels": {"ecg": {"scale": "1 uV"}, "accelerometer": {"scale": "1 mg"}},
            "untimed": "arrival",
            "default_location": {"ward": "ICU", "bed": "1"},
        },
    ),
    "vital_recorder": Dialect(vital_recorder, 1e-6, {"timezone": _STOCKHOLM}),
    "chapter7_na": Dialect(chapter7, 0.001),
    "chapter7_ma": Dialect(lambda waveform: chapter7(waveform, "MA"), 0.001),
}


def _subject(waveform):
    patient, place = waveform.patient, waveform.location
    identifier = f"{patient.id}^^^{patient.authority or ''}" if patient else ""
    return f"PID|||{identifier}", f"PV1||I|{place.ward or ''}^{place.room or ''}^{place.bed or ''}"


def _zoned(time):
    return _milliseconds(time, ".") + f"{time:%z}"


def _undotted(time):
    return _milliseconds(time, "") + f"{time:%z}"


def _zoneless(time):
    return _milliseconds(time.astimezone(ZoneInfo(_STOCKHOLM)), ".")


def _milliseconds(time, dot):
    return f"{time:%Y%m%d%H%M%S}{dot}{time.microsecond // 1000:03d}"


def _order(channel, service, stamp=_zoned, early_s=0.0):
    end = channel.start + timedelta(seconds=channel.duration_s - early_s)
    return f"OBR|1|||{service}|||{stamp(channel.start)}|{stamp(end)}"


def _is_ecg(channel):
    return channel.kind == "ecg"


def _code(channel):
    if channel.name not in _CODES:
        return "131328^MDC_ECG_ELEC_POTL^MDC"
    family = "MDC_ECG_ELEC_POTL" if _is_ecg(channel) else "MDC_HF_3D_ACC"
    return f"{_CODES[channel.name]}^{family}_{channel.name.upper()}^MDC"


def _unit(channel, ecg=_MILLIVOLT, accelerometer="[g]^[g]^UCUM"):
    return ecg if _is_ecg(channel) else accelerometer


def _counts(channel, step, missing="", baseline=0):
    values = channel.samples.tolist()
    return "^".join(missing if np.isnan(v) else str(round(v / step) + baseline) for v in values)


def _decimals(channel):
    return "^".join("" if np.isnan(v) else f"{v:.6f}" for v in channel.samples.tolist())
