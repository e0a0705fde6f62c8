"""Coverage-guided fuzzing of the parsers. Needs `pip install atheris`; pytest does not run it.

PYTHONPATH=tests python tests/hl7v2/fuzz.py framing|messages FOLDER -max_total_time=600
"""

import sys
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["wardbeat.adapters"]):
    from support.dialects import DIALECTS, message, waveform
    from wardbeat.adapters.hl7v2.acknowledgements import acknowledge, read_acknowledgement
    from wardbeat.adapters.hl7v2.framing import Deframer, Frame, wrap
    from wardbeat.adapters.hl7v2.message import parse_header
    from wardbeat.adapters.hl7v2.reader import Reader
    from wardbeat.engine import WardbeatError

SEEDS = [dialect.write(waveform()) for dialect in DIALECTS.values()]
SEEDS.append(message("EVN||202603010800", "PID|||1^^^H^MR", "PV1||I|A^^1", "MRG|2", kind="ADT^A40"))


def framing(data):
    size = 1 + sum(data[:1]) % 9
    whole, cut = Deframer(50), Deframer(50)
    pieces = [cut.feed(data[first : first + size]) for first in range(0, len(data), size)]
    assert [frame for frames in pieces for frame in frames] == whole.feed(data)
    assert cut.pending_bytes <= 50
    assert cut.feed(wrap(b"next"))[-1] == Frame(b"next")


def messages(data):
    error = None
    try:
        for decoded in Reader().read(data):
            with suppress(WardbeatError):
                decoded.contents()
    except WardbeatError as refusal:
        error = refusal
    for answer in acknowledge(parse_header(data), error, "commit"):
        assert Deframer(10**6).feed(wrap(answer)) == [Frame(answer)]
        assert read_acknowledgement(answer).accepted == (error is None)


if __name__ == "__main__":
    _, target, folder, *options = sys.argv
    Path(folder).mkdir(exist_ok=True)
    for number, seed in enumerate(SEEDS):
        Path(folder, f"seed{number}").write_bytes(wrap(seed))
    warnings.simplefilter("error")
    atheris.Setup(
        [sys.argv[0], folder, *options], {"framing": framing, "messages": messages}[target]
    )
    atheris.Fuzz()
