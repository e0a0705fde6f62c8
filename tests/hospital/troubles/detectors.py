"""Troubles of the analysis: plugins, settings, crashes and upgrades."""

from ..truth import EVER, Span
from .catalogue import trouble

_ALL = ("vf", "vt", "asystole")
_FINDS = {"vf_vt": ("vf", "vt"), "bradycardia": ("asystole",)}
_BLIND = ("not_monitored", "analysis_delayed")


@trouble(plugin=("bad_code", "raises", "unsaveable"), shadow=(False, True))
def bad_plugin(truth, bed, at_s, plugin, shadow):
    truth.act(at_s, "switch", plugin, True, shadow)
    if not shadow:
        for each in truth.beds:
            (each.must_raise if plugin == "raises" else each.may_raise)(at_s, EVER, "plugin_failed")


@trouble()
def bradycardia_switched_on(truth, bed, at_s):
    if _is_first_switch(truth):
        truth.plugins_off.add("bradycardia")
        truth.act(at_s, "switch", "bradycardia", True)
        _switched_off(truth, truth.beds, "bradycardia", 0, at_s)


@trouble(plugin=("bradycardia", "vf_vt"), for_s=(6, 36))
def switched_off(truth, bed, at_s, plugin, for_s):
    if _is_first_switch(truth):
        truth.act(at_s, "switch", plugin, False)
        truth.act(at_s + for_s, "switch", plugin, True)
        _switched_off(truth, truth.beds, plugin, at_s, at_s + for_s)


@trouble(plugin=("bradycardia", "vf_vt"), for_s=(6, 11))
def override(truth, bed, at_s, plugin, for_s):
    """It follows its patient, who may change beds."""
    if person := bed.occupant(at_s):
        truth.act(at_s, "override", person.id_at(at_s), plugin, for_s)
        _switched_off(truth, truth.beds, plugin, at_s, at_s + for_s)


@trouble()
def setting_changed(truth, bed, at_s):
    truth.act(at_s, "set_priority", "beat", "tachycardia", "low")


@trouble(for_s=(10, 38), unplugged=(False, True))
def standby(truth, bed, at_s, for_s, unplugged):
    if sum(each.room == bed.room for each in truth.beds) > 1:
        return
    truth.act(at_s, "standby", bed.room, for_s)
    bed.unexpected.append(Span(at_s, at_s + for_s + 2, "standby"))
    bed.unwatched.append(Span(at_s, at_s + for_s + 2, _ALL))
    if unplugged:
        bed.unplugged.append(Span(at_s, at_s + for_s))
    truth.last_until(at_s + for_s + 10)


@trouble(how=("dies", "stalls"), for_s=(2, 10, 36))
def worker_stops(truth, bed, at_s, how, for_s):
    if _stop(truth, at_s, for_s):
        truth.act(at_s, "stop_worker", how == "dies")
        truth.act(at_s + for_s, "resume_worker")
        for each in truth.beds:
            each.must_raise(at_s, at_s + for_s, *_BLIND)


@trouble(plugin=("vf_vt", "beat", "noise_quality", "bradycardia"))
def crash_in_detector(truth, bed, at_s, plugin):
    """The analysis process crashes once, by chance, while this detector runs."""
    if _stop(truth, at_s, 2):
        truth.act(at_s, "stop_worker", True, plugin)
        truth.act(at_s + 2, "resume_worker")
        for each in truth.beds:
            each.may_raise(at_s, at_s + 2, "plugin_failed")


@trouble(for_s=(2, 10), monitor_returns=(True, False))
def kill(truth, bed, at_s, for_s, monitor_returns):
    _restart(truth, bed, at_s, for_s, monitor_returns, "kill")


@trouble(for_s=(2, 10), monitor_returns=(True, False))
def upgrade(truth, bed, at_s, for_s, monitor_returns):
    if _restart(truth, bed, at_s, for_s, monitor_returns, "upgrade"):
        for each in truth.beds:
            each.unwatched.append(Span(at_s, at_s, _ALL))


def _restart(truth, bed, at_s, for_s, monitor_returns, action):
    if not _stop(truth, at_s, for_s):
        return False
    truth.down.append(Span(at_s, at_s + for_s))
    truth.act(at_s, action)
    truth.act(at_s + for_s, "start")
    if not monitor_returns:
        bed.unplugged.append(Span(at_s - 3, EVER))
        truth.last_until(at_s + for_s + 38)
    return True


def _stop(truth, at_s, for_s):
    if any(span.meets(at_s - 2, at_s + for_s + 2) for span in truth.not_analysing):
        return False
    truth.not_analysing.append(Span(at_s, at_s + for_s))
    truth.last_until(at_s + for_s + 20)
    return True


def _is_first_switch(truth):
    return not any(name == "switch" and given[0] in _FINDS for _, name, given in truth.actions)


def _switched_off(truth, beds, plugin, start_s, end_s):
    for bed in beds:
        bed.unwatched.append(Span(start_s, end_s + 2, _FINDS[plugin]))
        bed.must_raise(start_s, end_s, "not_monitored")
    truth.needs_real_detectors |= plugin == "bradycardia"
    truth.last_until(end_s + 20)
