"""The figures of the `early_warning` plugin, from every minute of the test splits."""

from collections import defaultdict

from wardbeat.adapters.evaluation.folder import list_records
from wardbeat.adapters.evaluation.record_evaluation import Conditions, RecordEvaluation
from wardbeat.adapters.evaluation.tasks.early_warning import forecast, shown, to_forecast
from wardbeat.adapters.evaluation.tasks.forecasts import figures
from wardbeat.engine import Profile

# The title, Li's AUC, and a threshold at which to count warnings.
RISKS = {
    "af_risk": ("AF", "0.86", 0.02),
    "svt_risk": ("SVT", "0.83", 0.1),
    "vt_risk": ("VT", "0.76", 0.05),
    "bradycardia_risk": ("Bradycardia", "0.72", 0.1),
    "rvr_risk": ("Rapid AF", "none", 0.1),
}
FROM_BEATS = "`ltafdb`, from its beats"
SETS = {
    "`afpdb`": (["afpdb"], ["af_risk"]),
    "`mitdb`, `vfdb`": (["mitdb", "vfdb"], ["svt_risk", "vt_risk"]),
    FROM_BEATS: (["ltafdb"], list(RISKS)),
}


def measure(data):
    conditions, found = Conditions(Profile.load().only("early_warning")), defaultdict(dict)
    for source, (databases, names) in SETS.items():
        records = [record for name in databases for record in list_records(data / name, "test")]
        scores = list(
            map(forecast, to_forecast([RecordEvaluation(record, conditions) for record in records]))
        )
        for name in names:
            found[name][source] = figures([each[name] for each in scores])
    return found


def areas(found):
    horizons = (f"{minutes} min before" for minutes in range(1, 5))
    yield "Event", "Data", "Onsets (patients)", "AUC", "Li", *horizons, "Within a patient"
    for name, (title, published, _) in RISKS.items():
        for source, risk in found[name].items():
            yield (
                title,
                source,
                f"{risk['onsets']} ({risk['patients_with_onsets']})",
                shown(risk["auc"]),
                published,
                *(shown(horizon["auc"]) for horizon in risk["horizons"]),
                shown(risk["auc_within_patients"]),
            )


def warnings(found):
    calibration = "Mean risk / onset followed, in %, by band of risk"
    yield "Event", calibration, "Threshold", "Onsets foreseen", "False a day", "Time under warning"
    for name, (title, _, threshold) in RISKS.items():
        risk = found[name][FROM_BEATS]
        warned = next(each for each in risk["warnings"] if each["threshold"] == threshold)
        yield (
            title,
            ", ".join(
                f"{100 * band['mean_risk']:.1f} / {100 * band['observed']:.1f}"
                for band in risk["calibration"]
            ),
            str(threshold),
            f"{warned['onsets_foreseen']} of {risk['onsets']}",
            f"{warned['false_per_day']:.1f}",
            f"{warned['share_of_time']:.1%}",
        )
