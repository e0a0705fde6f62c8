"""Wards, patient overrides and standbys as they stand, turned into plans."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from sqlmodel import Session, select

from ..admin.wards import CONTROL_REVISION, list_wards
from ..core.keys import bed_key, fold, with_facility, without_facility
from ..core.messages import Location, Patient
from ..patients.census import Census, Subject
from ..pipeline.plan import Planned, make_plan
from ..pipeline.profiles import Profile
from ..sdk.detector import Detector
from ..store import get_state
from ..store.tables import OverrideRow, StandbyRow


class Plans(NamedTuple):
    live: list[Planned]
    shadow: list[Planned] | None


class WardConfigCache:
    def __init__(self, detectors: Mapping[str, type[Detector]], census: Census) -> None:
        self._detectors, self._census = detectors, census
        self._default = Profile.load()
        self._revision: int | None = -1
        self._next_expiry_s = math.inf
        self._profiles: dict[str, tuple[Profile, Profile | None]] = {}
        self._plans: dict[str, list[Planned]] = {}
        self.overrides: list[OverrideRow] = []
        self._standby_keys: set[str] = set()
        self.lifted: list[Location] = []
        """Beds whose standby is over, but not yet in the store."""

    def is_on_standby(self, key: str, facility: str | None, alone: bool) -> bool:
        """A standby that states no facility is for a bed that is `alone` in having its name."""
        if facility and with_facility(key, facility) in self._standby_keys:
            return True
        return (alone or not facility) and without_facility(key) in self._standby_keys

    def lift_standby(self, location: Location) -> None:
        self._standby_keys -= {bed_key(location), without_facility(bed_key(location))}
        self.lifted.append(location)

    def refresh(self, session: Session, now_s: float) -> bool:
        """Read them again if one has changed or expired, and say whether so."""
        revision = get_state(session, CONTROL_REVISION)
        if revision == self._revision and now_s < self._next_expiry_s:
            return False
        self._profiles = {
            fold(ward.name): (ward.live_profile, ward.shadow_profile)
            for ward in list_wards(session)
        }
        self.overrides = list(
            session.exec(select(OverrideRow).where(OverrideRow.expires_s > now_s))
        )
        standbys = session.exec(select(StandbyRow).where(StandbyRow.expires_s > now_s)).all()
        self._standby_keys = {standby.bed_key for standby in standbys}
        expiries = [row.expires_s for row in self.overrides] + [row.expires_s for row in standbys]
        self._next_expiry_s = min(expiries, default=math.inf)
        self._revision = revision
        self._plans.clear()
        return True

    def overrides_of(self, patient: Patient | None) -> list[OverrideRow]:
        current = self._census.current
        return [
            row
            for row in self.overrides
            if patient and current(Patient(row.patient_id, row.authority)).matches(current(patient))
        ]

    def plans(self, subject: Subject) -> Plans:
        """A patient who is in doubt gets no override, which could be another's."""
        live, shadow = self._profiles.get(fold(subject.location.ward), (self._default, None))
        return Plans(self._plan(live, subject), self._plan(shadow, subject) if shadow else None)

    def plan_of(self, ward: str | None) -> list[Planned]:
        """The live one, without any patient's overrides."""
        return make_plan(self._profiles.get(fold(ward), (self._default,))[0], self._detectors)

    def _plan(self, profile: Profile, subject: Subject) -> list[Planned]:
        for row in self.overrides_of(subject.patient):
            profile = profile.with_plugin(row.plugin, enabled=row.enabled, settings=row.settings)
        key = profile.model_dump_json()
        if key not in self._plans:
            self._plans[key] = make_plan(profile, self._detectors)
        return self._plans[key]
