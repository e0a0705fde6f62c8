"""The headline figures of the `rhythm` plugin, from every strip of the test split."""

from pathlib import Path

from wardbeat.adapters.evaluation.batch import run_task
from wardbeat.adapters.evaluation.folder import list_records
from wardbeat.adapters.evaluation.record_evaluation import Conditions
from wardbeat.adapters.evaluation.tasks import rhythm
from wardbeat.engine import Profile, WardbeatError


def rows(data: Path) -> list[tuple[str, str, str]]:
    conditions = Conditions(Profile.load().only("rhythm"))
    summary = run_task(rhythm.TASK, list_records(data / "cinc2017", "test"), conditions)
    if summary["unscored"]:
        raise WardbeatError(f"Some strips were not scored: {summary['unscored']}")
    f1 = {name: f"{row['f1']:.3f}" for name, row in summary["classes"].items()}
    return [
        (
            f"Strips: mean F1 of normal, AF and other, {summary['strips']:,} of `cinc2017`",
            f"{summary['mean_f1']:.3f} (normal {f1['normal']}, other {f1['other']}; "
            f"noisy {f1['noisy']})",
            "0.83: the challenge's winners, on its hidden test set",
        ),
        (
            "Strips: AF F1, the same strips",
            f1["af"],
            "0.848: Nguyen's scalogram network, with three equally common classes and no noisy one",
        ),
    ]
