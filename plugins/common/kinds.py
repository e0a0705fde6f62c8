"""Every finding of the built-in detectors, in one place so that absorption can be read whole."""

from dataclasses import dataclass

from wardbeat.engine import BeatLabel, EpisodeKind, MeasurementKind


@dataclass(frozen=True)
class EctopyKinds:
    """The findings of one class of ectopic beat."""

    label: BeatLabel
    rate: MeasurementKind
    couplet: EpisodeKind
    run: EpisodeKind
    geminies: tuple[EpisodeKind, EpisodeKind, EpisodeKind]
    """With one, two and three other beats before each ectopic one."""

    @property
    def all(self) -> tuple[EpisodeKind | MeasurementKind, ...]:
        return (self.rate, self.couplet, self.run, *self.geminies)


def _over(*lesser: EpisodeKind) -> frozenset[str]:
    """The names of these kinds and of all that they absorb."""
    return frozenset(name for kind in lesser for name in (kind.name, *kind.absorbs))


NOISE = EpisodeKind("noise", "Noisy signal", "low", technical=True, mdc=("196682", "MDC_EVT_NOISY"))
LEAD_OFF = EpisodeKind(
    "lead_off", "Lead off", "medium", technical=True, mdc=("196880", "MDC_EVT_LEAD_OFF")
)
BEATS_NOT_CLASSED = EpisodeKind(
    "beats_not_classed", "Beats cannot be classed", "medium", technical=True
)

TACHYCARDIA = EpisodeKind(
    "tachycardia", "Tachycardia", snomed="3424008", mdc=("199728", "MDC_EVT_ECG_TACHY")
)
EXTREME_TACHYCARDIA = EpisodeKind(
    "extreme_tachycardia",
    "Extreme tachycardia",
    "medium",
    absorbs=_over(TACHYCARDIA),
    snomed="3424008",
    mdc=("199730", "MDC_EVT_ECG_TACHY_EXTREME"),
)

PACED_RHYTHM = EpisodeKind("paced_rhythm", "Paced rhythm", snomed="10370003")

BRADYCARDIA = EpisodeKind("bradycardia", "Bradycardia", "low", snomed="48867003")
PAUSE = EpisodeKind("pause", "Pause", "low", mdc=("199716", "MDC_EVT_ECG_PAUSE"))
AV_BLOCK = EpisodeKind(
    "av_block", "AV block", "medium", absorbs=_over(BRADYCARDIA, PAUSE), snomed="233917008"
)
EXTREME_BRADYCARDIA = EpisodeKind(
    "extreme_bradycardia",
    "Extreme bradycardia",
    "high",
    absorbs=_over(AV_BLOCK),
    snomed="48867003",
    mdc=("199694", "MDC_EVT_ECG_BRADY_EXTREME"),
)
ASYSTOLE = EpisodeKind(
    "asystole",
    "Asystole",
    "high",
    absorbs=_over(EXTREME_BRADYCARDIA),
    snomed="397829000",
    mdc=("199684", "MDC_EVT_ECG_ASYSTOLE"),
)

SUPRAVENTRICULAR_COUPLET = EpisodeKind("supraventricular_couplet", "Supraventricular couplet")
SUPRAVENTRICULAR_RUN = EpisodeKind("supraventricular_run", "Supraventricular run")
SUPRAVENTRICULAR_BIGEMINY = EpisodeKind(
    "supraventricular_bigeminy", "Supraventricular bigeminy", snomed="251168009"
)
SUPRAVENTRICULAR_TRIGEMINY = EpisodeKind("supraventricular_trigeminy", "Supraventricular trigeminy")
SUPRAVENTRICULAR_QUADRIGEMINY = EpisodeKind(
    "supraventricular_quadrigeminy", "Supraventricular quadrigeminy"
)
SUPRAVENTRICULAR_TACHYCARDIA = EpisodeKind(
    "supraventricular_tachycardia",
    "Supraventricular tachycardia",
    "medium",
    absorbs=_over(EXTREME_TACHYCARDIA, SUPRAVENTRICULAR_RUN),
    snomed="6456007",
    mdc=("199800", "MDC_EVT_ECG_SV_TACHY"),
)

ATRIAL_FIBRILLATION = EpisodeKind(
    "atrial_fibrillation",
    "Atrial fibrillation",
    "medium",
    snomed="49436004",
    mdc=("199736", "MDC_EVT_ECG_ATR_FIB"),
)
ATRIAL_FLUTTER = EpisodeKind(
    "atrial_flutter",
    "Atrial flutter",
    "medium",
    absorbs=_over(SUPRAVENTRICULAR_TACHYCARDIA),
    snomed="164890007",
    mdc=("199884", "MDC_EVT_ECG_ATR_FLUT"),
)
AF_RVR = EpisodeKind(
    "af_rvr", "Atrial fibrillation with rapid ventricular response", "low", snomed="120041000119109"
)
AF_RVR_LOW_ACTIVITY = EpisodeKind(
    "af_rvr_low_activity",
    "Atrial fibrillation with rapid ventricular response and low activity",
    "medium",
    absorbs=_over(AF_RVR, EXTREME_TACHYCARDIA),
    snomed="120041000119109",
)

VENTRICULAR_COUPLET = EpisodeKind(
    "ventricular_couplet",
    "Ventricular couplet",
    snomed="251182009",
    mdc=("199818", "MDC_EVT_ECG_V_P_C_PAIR"),
)
VENTRICULAR_BIGEMINY = EpisodeKind(
    "ventricular_bigeminy",
    "Ventricular bigeminy",
    "low",
    snomed="11157007",
    mdc=("199690", "MDC_EVT_ECG_BIGEM"),
)
VENTRICULAR_TRIGEMINY = EpisodeKind(
    "ventricular_trigeminy",
    "Ventricular trigeminy",
    "low",
    snomed="251180001",
    mdc=("199844", "MDC_EVT_ECG_V_TRIGEM"),
)
VENTRICULAR_QUADRIGEMINY = EpisodeKind(
    "ventricular_quadrigeminy", "Ventricular quadrigeminy", "low"
)
FREQUENT_PVCS = EpisodeKind("frequent_pvcs", "Frequent premature ventricular contractions", "low")
VENTRICULAR_RUN = EpisodeKind(
    "ventricular_run", "Ventricular run", "low", mdc=("199820", "MDC_EVT_ECG_V_P_C_RUN")
)
IDIOVENTRICULAR_RHYTHM = EpisodeKind(
    "idioventricular_rhythm",
    "Idioventricular rhythm",
    "medium",
    absorbs=_over(FREQUENT_PVCS),
    snomed="49260003",
)
VENTRICULAR_TACHYCARDIA = EpisodeKind(
    "ventricular_tachycardia",
    "Ventricular tachycardia",
    "high",
    absorbs=_over(VENTRICULAR_RUN, VENTRICULAR_COUPLET, SUPRAVENTRICULAR_TACHYCARDIA)
    | {IDIOVENTRICULAR_RHYTHM.name},
    snomed="25569003",
    mdc=("199832", "MDC_EVT_ECG_V_TACHY"),
)
SUSTAINED_VENTRICULAR_TACHYCARDIA = EpisodeKind(
    "sustained_ventricular_tachycardia",
    "Sustained ventricular tachycardia",
    "high",
    absorbs=_over(
        VENTRICULAR_TACHYCARDIA,
        VENTRICULAR_BIGEMINY,
        VENTRICULAR_TRIGEMINY,
        VENTRICULAR_QUADRIGEMINY,
        FREQUENT_PVCS,
    ),
    snomed="25569003",
    mdc=("199832", "MDC_EVT_ECG_V_TACHY"),
)
VENTRICULAR_FIBRILLATION = EpisodeKind(
    "ventricular_fibrillation",
    "Ventricular fibrillation",
    "high",
    absorbs=_over(
        SUSTAINED_VENTRICULAR_TACHYCARDIA,
        ATRIAL_FIBRILLATION,
        ATRIAL_FLUTTER,
        AF_RVR_LOW_ACTIVITY,
        EXTREME_BRADYCARDIA,
    ),
    snomed="71908006",
    mdc=("199806", "MDC_EVT_ECG_V_FIB"),
)

HEART_RATE = MeasurementKind(
    "heart_rate", "Heart rate", "/min", loinc="8867-4", mdc=("147842", "MDC_ECG_HEART_RATE")
)
PVC_RATE = MeasurementKind(
    "pvc_rate", "Premature ventricular contractions", "/min", mdc=("148066", "MDC_ECG_V_P_C_RATE")
)
SVEB_RATE = MeasurementKind("sveb_rate", "Supraventricular ectopic beats", "/min")
AF_BURDEN = MeasurementKind("af_burden", "Atrial fibrillation burden", "%")
ACTIVITY = MeasurementKind("activity", "Activity", "[g]", loinc="80493-0")

VENTRICULAR_ECTOPY = EctopyKinds(
    "V",
    PVC_RATE,
    VENTRICULAR_COUPLET,
    VENTRICULAR_RUN,
    (VENTRICULAR_BIGEMINY, VENTRICULAR_TRIGEMINY, VENTRICULAR_QUADRIGEMINY),
)
SUPRAVENTRICULAR_ECTOPY = EctopyKinds(
    "S",
    SVEB_RATE,
    SUPRAVENTRICULAR_COUPLET,
    SUPRAVENTRICULAR_RUN,
    (SUPRAVENTRICULAR_BIGEMINY, SUPRAVENTRICULAR_TRIGEMINY, SUPRAVENTRICULAR_QUADRIGEMINY),
)
