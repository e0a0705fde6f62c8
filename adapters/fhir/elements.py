"""The few elements of R4, R4B and R5 that are read here.

fhir.resources wants one version and a valid resource. Real senders give neither, so these models
take all three versions and ignore whatever is not needed.
"""

from typing import Annotated, Any, Self, TypeAlias, TypeVar

from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel

from wardbeat.engine import WardbeatError

from .document import Json

_T = TypeVar("_T")

# XML does not show whether an element may repeat. Tuples spare pydantic copying each default.
Many: TypeAlias = Annotated[
    tuple[_T, ...], BeforeValidator(lambda value: value if isinstance(value, list) else [value])
]


class Element(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_camel, allow_inf_nan=False, coerce_numbers_to_str=True, frozen=True
    )

    @classmethod
    def read(cls, node: Any) -> Self:
        """Raise an error that gives the place of a fault, and never its value."""
        try:
            return cls.model_validate(node)
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, (cls.__name__, *fault["loc"])))
            raise WardbeatError(
                f"{place} is not valid FHIR: {fault['msg']}. Correct it at the sender."
            ) from None


class Coding(Element):
    system: str | None = None
    code: str | None = None
    display: str | None = None


class Concept(Element):
    coding: Many[Coding] = ()
    text: str | None = None

    @property
    def codes(self) -> list[str]:
        return [coding.code for coding in self.coding if coding.code]

    @property
    def labels(self) -> list[str]:
        return [label for label in (*(c.display for c in self.coding), self.text) if label]


class Display(Element):
    display: str | None = None


class Identifier(Element):
    use: str | None = None
    type: Concept = Concept()
    system: str | None = None
    value: str | None = None
    assigner: Display = Display()


class Reference(Element):
    reference: str | None = None
    type: str | None = None
    identifier: Identifier = Identifier()


class Period(Element):
    start: str | None = None
    end: str | None = None


class Quantity(Element):
    value: float | None = None
    unit: str | None = None
    code: str | None = None


class Extension(Element):
    url: str | None = None
    value_date_time: str | None = None


class SampledData(Element):
    extension: Many[Extension] = ()
    origin: Quantity = Quantity()
    factor: float = 1.0
    dimensions: int = 1
    data: str = ""
    period: float | None = None
    interval: float | None = None
    interval_unit: str | None = None
    offsets: str | None = None
    code_map: str | None = None


class Component(Element):
    code: Concept = Concept()
    value_sampled_data: SampledData | None = None


class Meta(Element):
    last_updated: str | None = None


class Resource(Element):
    resource_type: str | None = None
    id: str | None = None
    meta: Meta = Meta()
    identifier: Many[Identifier] = ()


class Observation(Resource, Component):
    status: str | None = None
    subject: Reference = Reference()
    encounter: Reference = Reference()
    effective_date_time: str | None = None
    effective_instant: str | None = None
    effective_period: Period = Period()
    component: Many[Component] = ()


class PatientLink(Element):
    type: str | None = None


class Patient(Resource):
    link: Many[PatientLink] = ()


class EncounterLocation(Element):
    location: Reference = Reference()
    status: str | None = None
    period: Period = Period()


class Encounter(Resource):
    location: Many[EncounterLocation] = ()


class Location(Resource):
    name: str | None = None
    form: Concept = Field(Concept(), validation_alias=AliasChoices("physicalType", "form"))
    part_of: Reference = Reference()


class NotificationEvent(Element):
    focus: Reference = Reference()


class Parameter(Element):
    name: str | None = None
    value_reference: Reference = Reference()
    part: Many["Parameter"] = ()


class Notification(Element):
    """A SubscriptionStatus, or the Parameters that stand for one in R4."""

    subscription: Reference = Reference()
    notification_event: Many[NotificationEvent] = ()
    parameter: Many[Parameter] = ()

    @property
    def focus(self) -> list[str | None]:
        parts = [part for parameter in self.parameter for part in parameter.part]
        references = [part.value_reference for part in parts if part.name == "focus"]
        references += [event.focus for event in self.notification_event]
        return [each.reference for each in references]


class Issue(Element):
    severity: str | None = None
    code: str | None = None
    details: Concept = Concept()
    diagnostics: str | None = None
    expression: Many[str] = ()


class OperationOutcome(Element):
    issue: Many[Issue] = ()


class EntryRequest(Element):
    method: str | None = None


class EntryResponse(Element):
    status: str = ""
    outcome: OperationOutcome = OperationOutcome()


class Entry(Element):
    full_url: str | None = None
    resource: Json = {}
    request: EntryRequest = EntryRequest()
    response: EntryResponse = EntryResponse()


class Link(Element):
    relation: str | None = None
    url: str | None = None


class Bundle(Element):
    type: str | None = None
    timestamp: str | None = None
    link: Many[Link] = ()
    entry: Many[Entry] = ()

    @property
    def next_url(self) -> str | None:
        return next((link.url for link in self.link if link.relation == "next"), None)

    def resources(self, resource_type: str) -> list[Json]:
        return [e.resource for e in self.entry if e.resource.get("resourceType") == resource_type]
