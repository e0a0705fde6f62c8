"""From the bytes of HL7 v2 messages to what they say."""

import re
from datetime import datetime

from wardbeat.adapters.common.decoded import Decoded

from .adt import read_adt
from .message import ErrorCondition, Message, MessageRejected, parse
from .observations import identify_subject, read_observations
from .settings import ReaderSettings
from .times import TimeParser, stated_zone

_WAVEFORM_TRIGGERS = ("R01", "W01", "")
_ALARM_TRIGGERS = ("R40", "R41", "R42", "R43")
_ADT_TRIGGER = re.compile(r"A(0[1-9]|[1-5]\d|6[0-2])")


class Reader:
    """Reads one feed. It remembers the feed's latest time, to follow it over a clock change."""

    def __init__(self, settings: ReaderSettings | None = None, *, others: bool = True) -> None:
        """Without `others`, channels that no detector takes are skipped unread."""
        self._settings = settings or ReaderSettings()
        self._others = others
        self._latest: datetime | None = None

    def read(self, raw: bytes) -> list[Decoded]:
        """One result or more for each message in a frame or file, or `WardbeatError`."""
        messages = parse(raw, self._settings.charset)
        return [decoded for message in messages for decoded in self._read(message)]

    def _read(self, message: Message) -> list[Decoded]:
        header, settings = message.header, self._settings
        self._check_header(message)
        times = TimeParser(settings.timezone or stated_zone(header.get(7)), self._latest)
        code, trigger = header.get(9).upper(), header.get(9, 2).upper()
        if code == "ORU" and trigger in _WAVEFORM_TRIGGERS:
            results = read_observations(message, settings, times, self._others)
        elif code == "ADT" and _ADT_TRIGGER.fullmatch(trigger):
            results = read_adt(message, settings, times)
        elif code == "ACK" or (code == "ORU" and trigger in _ALARM_TRIGGERS):
            # The strip in a device's alarm repeats signal that its waveform feed carries.
            patient, visit = message.first("PID"), message.first("PV1")
            results = [identify_subject(header, patient, visit, settings)]
        else:
            raise MessageRejected(
                f"Message type {code[:3] or '(empty)'} {trigger[:3]} in MSH-9 is not supported. "
                "Send only waveforms (ORU R01 or W01), alarms (ORU R40) and ADT here.",
                ErrorCondition.UNSUPPORTED_EVENT_CODE
                if code in ("ORU", "ADT")
                else ErrorCondition.UNSUPPORTED_MESSAGE_TYPE,
            )
        self._latest = times.latest
        for decoded in results:
            if times.assumed_zone and (decoded.channels or decoded.events):
                decoded.warnings.append(
                    "The times state no time zone, so this machine's is assumed. Set timezone in "
                    'the source\'s settings, such as timezone = "Europe/Stockholm".'
                )
        return results

    def _check_header(self, message: Message) -> None:
        processing_id, version = message.header.get(11).upper(), message.header.get(12)
        if version and not version.startswith("2."):
            raise MessageRejected(
                "The version in MSH-12 is not supported. Send HL7 2.x.",
                ErrorCondition.UNSUPPORTED_VERSION_ID,
            )
        if processing_id and processing_id not in self._settings.processing_ids:
            raise MessageRejected(
                f"The processing id in MSH-11 is not {' or '.join(self._settings.processing_ids)}. "
                "Correct it, or set processing_ids in the source's settings.",
                ErrorCondition.UNSUPPORTED_PROCESSING_ID,
            )
