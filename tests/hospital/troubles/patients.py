"""Who lies where, and what ADT says of it."""

from ..adt import announce
from ..truth import ADMITTED_S, EVER, OTHER_FACILITY, Bed, Feed, Span, meeting
from .catalogue import trouble

_CHANGED_HANDS_S = -1800


@trouble(by=("A01", "A02", "A12", "A13"), gap_s=(0, 6), late_s=((0, 0), (10, 10), (10, 0), (0, 10)))
def handover(truth, bed, at_s, by, gap_s, late_s):
    """One patient leaves and another comes. Either message may be late."""
    if not (leaver := _settled(bed, at_s)):
        return
    comer, comes_s = truth.new_person(), at_s + gap_s
    bed.change_hands(at_s, None)
    bed.change_hands(comes_s, comer)
    if by == "A02":
        announce(truth, "A02", leaver, _elsewhere(leaver), at_s, late_s=late_s[0])
    else:
        announce(truth, "A03", leaver, bed.place, at_s, late_s=late_s[0], ended_s=at_s)
    if by != "A01":
        announce(truth, "A01", comer, _elsewhere(comer), ADMITTED_S)
    if by in ("A12", "A13"):
        # The cancellation names a bed that the patient has not had before.
        mistake = {"A12": "A02", "A13": "A03"}[by]
        announce(truth, mistake, comer, _elsewhere(comer, "6N" if by == "A12" else "5E"), comes_s)
        comes_s += 1
    announce(truth, by, comer, bed.place, comes_s, late_s=late_s[1])
    _unsettle(bed, at_s, comes_s + max(late_s))


@trouble(late_s=(0, 10))
def swap(truth, bed, at_s, late_s):
    other = truth.beds[truth.beds.index(bed) == 0]
    one, another = _settled(bed, at_s), _settled(other, at_s)
    if one and another:
        bed.change_hands(at_s, another)
        other.change_hands(at_s, one)
        announce(
            truth, "A17", one, other.place, at_s, late_s=late_s, swapped_with=(another, bed.place)
        )
        for each in (bed, other):
            _unsettle(each, at_s, at_s + late_s)


@trouble(late_s=(0, 10))
def discharge(truth, bed, at_s, late_s):
    if person := _settled(bed, at_s):
        bed.change_hands(at_s, None)
        announce(truth, "A03", person, bed.place, at_s, late_s=late_s, ended_s=at_s)
        _unsettle(bed, at_s, at_s + late_s)
        bed.unexpected.append(Span(at_s + late_s, EVER))
        truth.last_until(at_s + 38)


@trouble(update_is_transfer=(False, True))
def moves_by_a08(truth, bed, at_s, update_is_transfer):
    if not (leaver := _settled(bed, at_s)):
        return
    comer = truth.new_person()
    bed.change_hands(at_s, comer)
    announce(truth, "A01", comer, _elsewhere(comer), ADMITTED_S)
    announce(truth, "A08", leaver, _elsewhere(leaver), at_s)
    announce(truth, "A08", comer, bed.place, at_s)
    if truth.adt_settings.setdefault("update_is_transfer", update_is_transfer):
        _unsettle(bed, at_s, at_s)
        return
    _unsettle(bed, at_s, EVER, cut_until_s=at_s)
    bed.unsure.append(Span(at_s, EVER))
    if not bed.names_patient:
        bed.disputed.append(Span(at_s, EVER))
        bed.must_raise(at_s, EVER, "patient_conflict")
    truth.last_until(at_s + 36)


@trouble(visit=("closed", "planned", "the occupant's"))
def update(truth, bed, at_s, visit):
    """An A08 that names this bed, and changes nothing."""
    if visit == "closed":
        person, left_s = truth.new_person(), ADMITTED_S - 600
        announce(truth, "A01", person, bed.place, left_s - 86400)
        announce(truth, "A03", person, bed.place, left_s, ended_s=left_s)
        announce(truth, "A08", person, bed.place, at_s, ended_s=left_s)
    elif visit == "planned":
        announce(truth, "A08", truth.new_person(), bed.place, at_s, kind="P")
    elif person := _settled(bed, at_s):
        announce(truth, "A08", person, bed.place, at_s)


@trouble()
def account_moves(truth, bed, at_s):
    """An A44: the stay was registered to the wrong person."""
    person = _settled(bed, at_s)
    if person and not person.ids and not any(each.names_patient for each in truth.beds):
        right = truth.new_person().id
        person.ids.append(Span(at_s, EVER, right))
        person.aliases = {right}
        truth.misinformed.append(Span(0, at_s))
        announce(truth, "A44", person, bed.place, at_s, merged=person.id)
        _unsettle(bed, at_s, at_s)


@trouble(by=("A47", "A40"), reversed_after_s=(None, 6))
def renumbering(truth, bed, at_s, by, reversed_after_s):
    if (person := _settled(bed, at_s)) and not person.ids:
        new = truth.new_person().id
        person.ids.append(Span(at_s, EVER, new))
        person.aliases.add(new)
        announce(truth, by, person, bed.place, at_s, merged=person.id)
        if reversed_after_s:
            person.ids.append(Span(at_s + reversed_after_s, EVER, person.id))
            announce(truth, "A47", person, bed.place, at_s + reversed_after_s, merged=new)


@trouble(ends_by=("A03", "A11"), kind=("O", "E"))
def other_visit_ends(truth, bed, at_s, ends_by, kind):
    """The inpatient's visit to a clinic or the emergency department is closed."""
    if person := _settled(bed, at_s):
        fields = {"kind": kind, "visit": f"{person.visit}-{at_s}"}
        announce(truth, "A04", person, "CLINIC^^", ADMITTED_S - 3600, **fields)
        announce(truth, ends_by, person, "CLINIC^^", at_s, **fields)


@trouble(mistake=("A02", "A03"), for_s=(4, 12))
def cancelled_mistake(truth, bed, at_s, mistake, for_s):
    if person := _settled(bed, at_s):
        place = _elsewhere(person) if mistake == "A02" else bed.place
        announce(truth, mistake, person, place, at_s)
        announce(truth, {"A02": "A12", "A03": "A13"}[mistake], person, bed.place, at_s + for_s)
        truth.misinformed.append(Span(at_s, at_s + for_s))
        _unsettle(bed, at_s, at_s + for_s)


@trouble()
def cancellation_comes_first(truth, bed, at_s):
    person = truth.new_person()
    announce(truth, "A11", person, bed.place, at_s + 1)
    announce(truth, "A01", person, bed.place, at_s, late_s=4)


@trouble()
def admission_at_other_facility(truth, bed, at_s):
    if any(each.room == bed.room for each in truth.beds if each is not bed):
        return
    announce(truth, "A01", truth.new_person(), bed.place, at_s, facility=OTHER_FACILITY)
    if not bed.names_facility:
        bed.unsure.append(Span(at_s, EVER))
        _unsettle(bed, at_s, EVER, cut_until_s=at_s)


@trouble(from_start=True)
def namesake_bed(truth, bed):
    """Another facility has a monitored bed of the same name."""
    if sum(each.room == bed.room for each in truth.beds) == 1:
        twin = Bed(bed.room, OTHER_FACILITY, names_facility=True, feeds=[Feed()])
        twin.change_hands(ADMITTED_S, truth.new_person())
        bed.names_facility = True
        truth.beds.append(twin)


@trouble(from_start=True, by_s=(-3600, 3600, -90, 90, -20, 20), changed_hands=(False, True))
def wrong_clock(truth, bed, by_s, changed_hands):
    bed.feeds[0].offset_s = by_s
    if changed_hands and len(bed.stays) == 1:
        leaver, comer = bed.occupant(0), truth.new_person()
        bed.change_hands(_CHANGED_HANDS_S, comer)
        announce(truth, "A03", leaver, bed.place, _CHANGED_HANDS_S, ended_s=_CHANGED_HANDS_S)
        announce(truth, "A01", comer, bed.place, _CHANGED_HANDS_S)


@trouble(ends_with=("A22 and signal", "signal", "A22"))
def leave(truth, bed, at_s, ends_with):
    if not (person := _settled(bed, at_s)) or meeting(bed.unplugged, at_s - 2, EVER):
        return
    back_s = at_s + (8 if ends_with == "A22" else 38)
    announce(truth, "A21", person, bed.place, at_s)
    if "A22" in ends_with:
        announce(truth, "A22", person, bed.place, back_s)
    bed.unplugged.append(Span(at_s, back_s if "signal" in ends_with else EVER))
    bed.unexpected.append(Span(at_s, back_s))
    _unsettle(bed, at_s, back_s)
    truth.last_until(back_s + (10 if "signal" in ends_with else 38))


def _settled(bed, at_s):
    """The occupant, unless an earlier trouble is still moving people about."""
    moving = [span for span in bed.causes if span.what == "moving"]
    return None if meeting(moving, at_s - 2, EVER) else bed.occupant(at_s)


def _unsettle(bed, start_s, end_s, cut_until_s=None):
    """The bed changes hands, or seems to, and its detectors may start afresh."""
    bed.may_raise(start_s, end_s, "patient_conflict", "moving")
    bed.unwatched.append(Span(start_s, (cut_until_s or end_s) + 1, ("vf", "vt", "asystole")))


def _elsewhere(person, ward="5E"):
    """A bed with no monitor."""
    return f"{ward}^{person.visit}^A"
