from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from wardbeat.adapters.hl7v2.framing import Deframer, Frame, wrap

plain_bytes = st.binary(max_size=40).map(lambda data: data.translate(None, b"\x0b\x1c"))
tricky_bytes = st.lists(st.sampled_from([b"\x0b", b"\x1c", b"\r", b"MSH", b"x" * 9])).map(b"".join)
cuts = st.lists(st.integers(0, 300))


def feed_in_pieces(stream, cuts, max_bytes):
    deframer = Deframer(max_bytes)
    edges = [0, *sorted(cuts), None]
    pieces = (stream[first:stop] for first, stop in pairwise(edges))
    return [frame for piece in pieces for frame in deframer.feed(piece)]


@given(st.lists(st.tuples(plain_bytes, plain_bytes)), cuts)
def test_every_message_is_found_between_any_noise_however_the_stream_is_cut(pairs, cuts):
    stream = b"".join(noise + wrap(message) for noise, message in pairs)
    assert feed_in_pieces(stream, cuts, 100) == [Frame(message) for _, message in pairs]


@given(tricky_bytes, cuts)
def test_a_broken_stream_reads_the_same_however_it_is_cut(stream, cuts):
    assert feed_in_pieces(stream, cuts, 20) == feed_in_pieces(stream, [], 20)


def test_a_new_start_ends_an_unterminated_frame():
    assert Deframer(100).feed(b"\x0bMSH|a" + wrap(b"MSH|b")) == [
        Frame(b"MSH|a", "unterminated"),
        Frame(b"MSH|b"),
    ]


def test_padding_is_not_stray_but_noise_is():
    deframer = Deframer(100)
    deframer.feed(wrap(b"MSH") + b"\r\n\x00")
    assert deframer.stray_bytes == 0
    assert deframer.feed(b"ab\x0bcd" + wrap(b"MSH")) == [Frame(b"MSH")]
    assert deframer.stray_bytes == 4


def test_an_endless_frame_is_reported_once_and_not_held():
    deframer = Deframer(1000)
    frames = deframer.feed(b"\x0bMSH|")
    for _ in range(100):
        frames += deframer.feed(b"1" * 500)
        assert deframer.pending_bytes <= 1000
    frames += deframer.feed(b"\x1c\r" + wrap(b"next"))
    assert [frame.fault for frame in frames] == ["oversized", None]
    assert frames[0].payload.startswith(b"MSH|")
