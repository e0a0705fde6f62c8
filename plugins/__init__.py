"""The built-in detectors."""

from importlib import import_module

from wardbeat.engine import hookimpl

_DETECTORS = {
    "noise_quality": "NoiseQuality",
    "vf_vt": "VfVt",
    "pulse": "PulseFinder",
    "beat": "BeatFinder",
    "pvc": "Pvc",
    "af": "AtrialFibrillation",
    "sveb": "Sveb",
    "bradycardia": "Bradycardia",
    "av_block": "AvBlock",
    "rvr_low_activity": "RvrLowActivity",
    "early_warning": "EarlyWarning",
    "qt": "Qt",
    "beat_shape": "BeatShape",
    "rhythm": "Rhythm",
    "multi_lead": "MultiLead",
}


@hookimpl
def wardbeat_detectors() -> list[type]:
    return [
        getattr(import_module(f"{__name__}.{module}"), name) for module, name in _DETECTORS.items()
    ]
