import numpy as np

from wardbeat.engine import QUALITY, Detector, DetectorSettings, EpisodeKind, Step, hookimpl

LOW_VOLTAGE = EpisodeKind("low_voltage", "Low QRS voltage", priority="low")


class LowVoltageSettings(DetectorSettings):
    limit_mv: float = 0.5
    """Every usable lead must swing by less than this over ten seconds."""


class LowVoltage(Detector):
    """Finds an ECG that is small in every lead."""

    name = "low_voltage"
    kinds = (LOW_VOLTAGE,)
    needs = (QUALITY,)
    settings_model = LowVoltageSettings

    def process(self, step: Step) -> None:
        ecg = step.ecg(seconds=10)[np.flatnonzero(step[QUALITY].usable)]
        if not ecg.size or np.isnan(ecg).any():
            return
        swing_mv = float(np.ptp(ecg, axis=1).max())
        if swing_mv < self.settings.limit_mv:
            step.begin(LOW_VOLTAGE, step.end_s - 10, swing_mv=swing_mv)
        else:
            step.end(LOW_VOLTAGE, step.end_s)


@hookimpl
def wardbeat_detectors() -> list[type[Detector]]:
    return [LowVoltage]
