"""Choose the signals that the detectors get, and settle their names and units."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from wardbeat.adapters.common.pulses import pulse_fault, pulse_kind
from wardbeat.adapters.common.signals import (
    UNKNOWN_LEAD,
    amplitude_warning,
    gs_per,
    lead_name,
    millivolts_per,
    mmhg_per,
)
from wardbeat.engine import (
    OptionRequired,
    RecordedSignal,
    RecordingContents,
    Samples,
    SignalSegment,
    WardbeatError,
)

from .labels import axis_name, names_accelerometer, names_ecg, names_other_signal

_AXES = ("X", "Y", "Z")
_PROBES = 3
_PROBE_S = 10
# Swings that make sense in one unit only. Hundreds could be microvolts or a converter's counts.
_UNAMBIGUOUS_SWINGS = {"mV": (0.05, 15.0), "V": (5e-5, 0.015)}


@dataclass(frozen=True)
class SelectedSignal:
    kind: Literal["ecg", "accelerometer", "pleth", "pressure"]
    name: str
    scale: float
    """What turns the file's unit into mV, g or mmHg."""
    signal: RecordedSignal


def select_leads(
    contents: RecordingContents, lead: str | None, units: str | None, infer: bool
) -> list[SelectedSignal]:
    signals, warnings = contents.signals, contents.warnings
    if lead is None:
        leads = _ecg_signals(signals, warnings)
        names = _distinct_names(leads)
    else:
        name, signal = _named_lead(signals, lead)
        names, leads = [name], [signal]
    selected = []
    for name, signal, probe in zip(names, leads, _typical_probes(leads), strict=True):
        unit = units or signal.unit
        if not unit and not infer:
            raise OptionRequired("units", f"Lead {name} has no unit. Give it with --units.")
        unit = unit or _inferred_voltage_unit(name, probe, warnings)
        if (scale := millivolts_per(unit)) is None:
            raise OptionRequired(
                "units",
                f"Lead {name} is in {unit!r}, which is no unit of voltage. "
                "Give the true one with --units: V, mV, uV or nV.",
            )
        if warning := amplitude_warning(name, probe * np.float32(scale), unit):
            warnings.append(f"{warning} If so, say it with --units.")
        selected.append(SelectedSignal("ecg", name, scale, signal))
    return selected


def select_axes(signals: list[RecordedSignal], warnings: list[str]) -> list[SelectedSignal]:
    found = [s for s in signals if names_accelerometer(s.label) or gs_per(s.unit or "")]
    if not found:
        return []
    axes: dict[str, RecordedSignal] = {}
    for signal in found:
        if axis := axis_name(signal.label):
            axes.setdefault(axis, signal)
    if not axes:
        axes = dict(zip(_AXES, found, strict=False))
    if len(found) > len(axes):
        warnings.append(f"Of {len(found)} acceleration signals, the first for each axis is used.")
    size = _typical_magnitude(list(axes.values()))
    evident = _inferred_acceleration_unit(size)
    selected = []
    for axis, signal in axes.items():
        unit = signal.unit or evident
        if unit is None or (scale := gs_per(unit)) is None:
            warnings.append(
                f"Acceleration is left out, as the unit of {signal.label} is unknown. "
                "State g, mg or m/s2 in the file's header."
            )
            return []
        selected.append(SelectedSignal("accelerometer", axis, scale, _at_own_rate(signal)))
    if any(signal.unit is None for signal in axes.values()):
        warnings.append(f"Acceleration has no unit. Going by its size, it is read as {evident}.")
    elif size * selected[0].scale > 4:
        warnings.append(
            f"Acceleration stays near {size * selected[0].scale:.3g} g, which a body's does not. "
            + (f"The unit is likely {evident}." if evident else "Check its unit.")
        )
    return selected


def select_pulses(signals: list[RecordedSignal], warnings: list[str]) -> list[SelectedSignal]:
    """Pleth and arterial pressure. One that cannot be used costs only a warning."""
    found = [(kind, signal) for signal in signals if (kind := pulse_kind(signal.label))]
    selected = []
    for (kind, signal), name in zip(found, _distinct_names([s for _, s in found]), strict=True):
        try:
            own = _at_own_rate(signal)
        except (WardbeatError, OSError):
            warnings.append(f"{name} is left out, as it cannot be read. Export it again.")
            continue
        if fault := pulse_fault(kind, own.rate_hz, own.unit):
            warnings.append(f"{name} is left out, as {fault}. Check the file's header.")
        else:
            scale = mmhg_per(own.unit or "") if kind == "pressure" else None
            selected.append(SelectedSignal(kind, name, scale or 1.0, own))
    return selected


def _ecg_signals(signals: list[RecordedSignal], warnings: list[str]) -> list[RecordedSignal]:
    """Signals labelled as ECG or, failing those, the voltages that could be nothing else known."""
    named = [signal for signal in signals if names_ecg(signal.label)]
    # "ECG lead II" in mV stands beside "ECG beat count" in no such unit.
    named = [signal for signal in named if _may_be_voltage(signal)] or named
    unclear = [
        signal
        for signal in signals
        if signal not in named and _may_be_voltage(signal) and not names_other_signal(signal.label)
    ]
    voltages = [signal for signal in unclear if signal.unit]
    if named:
        if voltages:
            warnings.append(f"Left out, as not labelled ECG: {_listed(voltages)}. See --lead.")
        return named
    if leads := voltages or (unclear if len(unclear) == 1 else []):
        if any(signal.label for signal in leads):
            warnings.append(f"No signal is labelled as ECG. Taken for one: {_listed(leads)}.")
        return leads
    raise OptionRequired(
        "lead", f"No signal is labelled as ECG. If one is, name it with --lead: {_listed(signals)}."
    )


def _named_lead(signals: list[RecordedSignal], lead: str) -> tuple[str, RecordedSignal]:
    names = _distinct_names(signals)
    wanted = {lead.strip().casefold(), (lead_name(lead) or lead).casefold()}
    for name, signal in zip(names, signals, strict=True):
        if wanted & {name.casefold(), signal.label.casefold()}:
            return name, signal
    # A lone signal that does not say which lead it is takes the name.
    if names == [UNKNOWN_LEAD] and (standard := lead_name(lead)):
        return standard, signals[0]
    raise OptionRequired(
        "lead", f"There is no lead {lead!r}. Give --lead one of: {', '.join(names)}."
    )


def _may_be_voltage(signal: RecordedSignal) -> bool:
    return signal.unit is None or millivolts_per(signal.unit) is not None


def _distinct_names(signals: list[RecordedSignal]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for signal in signals:
        name = lead_name(signal.label) or signal.label
        if name.upper() in ("", "ECG", "EKG"):
            name = UNKNOWN_LEAD
        seen[name.casefold()] += 1
        count = seen[name.casefold()]
        distinct.append(name if count == 1 else f"{name}#{count}")
    return distinct


def _listed(signals: list[RecordedSignal]) -> str:
    return ", ".join(signal.label or UNKNOWN_LEAD for signal in signals)


def _probes(signals: list[RecordedSignal]) -> list[list[Samples]]:
    """A few short stretches of each signal, from its start to its end."""
    by_place = [
        [_probe(signal, share) for signal in signals] for share in np.linspace(0, 1, _PROBES)
    ]
    return [list(probes) for probes in zip(*by_place, strict=True)]


def _probe_length(signal: RecordedSignal) -> int:
    # The rate is not checked yet, and may be absurd.
    return min(signal.length, math.ceil(_PROBE_S * min(signal.rate_hz, 10_000)))


def _probe(signal: RecordedSignal, share: float) -> Samples:
    length = _probe_length(signal)
    first = round(share * (signal.length - length))
    samples = signal.read(first, first + length)
    return samples[np.isfinite(samples)]


def _typical_probes(signals: list[RecordedSignal]) -> list[Samples]:
    """Of each signal, the probe of middling swing, so that no lead-off or artefact decides."""
    typical = []
    for probes in _probes(signals):
        moving = sorted((probe for probe in probes if _swing(probe)), key=_swing) or probes
        typical.append(moving[len(moving) // 2])
    return typical


def _swing(samples: Samples) -> float:
    return float(np.ptp(samples)) if samples.size else 0.0


def _inferred_voltage_unit(lead: str, probe: Samples, warnings: list[str]) -> str:
    swing = _swing(probe)
    for unit, (lowest, highest) in _UNAMBIGUOUS_SWINGS.items():
        if lowest <= swing <= highest or swing == 0:
            warnings.append(f"No unit is stated. Going by its size, the ECG is read as {unit}.")
            return unit
    raise OptionRequired(
        "units",
        f"Lead {lead} has no unit, and swings by {swing:.3g}. State the unit in the header, "
        f'as in "{lead} (uV)", or with --units: V, mV, uV or nV.',
    )


def _at_own_rate(signal: RecordedSignal) -> RecordedSignal:
    """In a table, a slower sensor than the ECG fills only every so many rows."""
    opening = signal.read(0, _probe_length(signal))
    spacings = np.diff(np.flatnonzero(np.isfinite(opening)))
    stride = int(np.median(spacings)) if spacings.size else 1
    if not 1 < stride <= signal.rate_hz:
        return signal

    def read(first: int, stop: int) -> Samples:
        groups = signal.read(first * stride, stop * stride).reshape(-1, stride)
        samples: Samples = np.fmax.reduce(groups, axis=1)
        return samples

    segment = SignalSegment(0, math.ceil(signal.length / stride), read)
    return replace(signal, rate_hz=signal.rate_hz / stride, segments=[segment])


def _typical_magnitude(axes: list[RecordedSignal]) -> float:
    known = [np.concatenate(probes) for probes in _probes(axes)]
    return math.hypot(*(float(np.median(np.abs(samples))) for samples in known if samples.size))


def _inferred_acceleration_unit(magnitude: float) -> str | None:
    """The unit in which a magnitude is about that of gravity."""
    units = ("g", "m/s2", "mg")
    return next((unit for unit in units if 0.5 <= magnitude * (gs_per(unit) or 0) <= 2), None)
