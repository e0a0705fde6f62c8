"""Names, codes and units of signals, as every format spells them."""

import re

import numpy as np

from wardbeat.engine import Samples

UNKNOWN_LEAD = "ECG"

MDC_LEADS = {
    "131328": UNKNOWN_LEAD,
    "131329": "I",
    "131330": "II",
    "131389": "III",
    "131390": "aVR",
    "131391": "aVL",
    "131392": "aVF",
    **{str(131330 + number): f"V{number}" for number in range(1, 7)},
    "131395": "V",
    "131403": "MCL",
}
LEAD_CODES = {name: code for code, name in MDC_LEADS.items()}
MDC_AXES = {"8456155": "X", "8456156": "Y", "8456157": "Z"}

_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_GS = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / 9.80665, "ms-2": 1 / 9.80665, "m/s/s": 1 / 9.80665}
_MMHG = {"mmhg": 1.0, "kpa": 7.50062}
_SPELLINGS = {
    "milli": "m",
    "micro": "u",
    "nano": "n",
    "\N{GREEK SMALL LETTER MU}": "u",
    "\N{SUPERSCRIPT TWO}": "2",
    "volts": "v",
    "volt": "v",
}
_LEADS = {name.casefold(): name for name in MDC_LEADS.values()}
_LEAD_PREFIX = re.compile(r"^(mdc)?(ecg|ekg)?(elecpotl)?(lead)?")


def lead_name(text: str) -> str | None:
    """The standard lead that a label such as "ECG II" or "MDC_ECG_LEAD_AVR" names, if any."""
    letters = re.sub(r"[\W_]", "", text.casefold())
    return _LEADS.get(_LEAD_PREFIX.sub("", letters))


def millivolts_per(unit: str) -> float | None:
    return _MILLIVOLTS.get(_plain(unit))


def gs_per(unit: str) -> float | None:
    return _GS.get(_plain(unit))


def mmhg_per(unit: str) -> float | None:
    return _MMHG.get(_plain(unit))


def amplitude_warning(lead: str, samples_mv: Samples, unit: str) -> str | None:
    """Name the likely unit if a signal, read in its stated unit, cannot be an ECG."""
    known = samples_mv[np.isfinite(samples_mv)]
    if not known.size:
        return None
    outliers = known.size // 200
    low_mv, high_mv = np.sort(known)[[outliers, -1 - outliers]]
    swing_mv = float(high_mv - low_mv)
    if swing_mv == 0 or 0.01 <= swing_mv <= 30:
        return None
    in_stated_unit = swing_mv / (millivolts_per(unit) or 1.0)
    # The unit that would bring the swing closest to a typical 1.5 mV.
    likely = min(
        ("V", "mV", "uV", "nV"),
        key=lambda name: abs(np.log(in_stated_unit * _MILLIVOLTS[name.lower()] / 1.5)),
    )
    if millivolts_per(likely) == millivolts_per(unit):
        return None
    return (
        f"Lead {lead} swings by {swing_mv:.3g} mV when read as {unit}, which an ECG does not. "
        f"The unit is likely {likely}."
    )


def _plain(unit: str) -> str:
    unit = re.sub(r"[\s\[\]^]", "", unit.casefold())
    for spelling, short in _SPELLINGS.items():
        unit = unit.replace(spelling, short)
    return unit
