import asyncio

import pytest

from support import free_port
from support.dialects import message
from support.mllp import accept, ack, framed, receiver
from wardbeat.adapters.hl7v2.client import MllpClient
from wardbeat.engine import DeliveryRejected, RetryLater


def send(*script, count=1, timeout_s=30):
    """What each of some messages met with: an acknowledgement or an error."""

    async def scenario():
        async with (
            receiver(*script) as (port, _),
            MllpClient("127.0.0.1", port, timeout_s=timeout_s) as client,
        ):
            sends = (client.send(message(control_id=number)) for number in range(count))
            return await asyncio.gather(*sends, return_exceptions=True)

    return asyncio.run(scenario())


async def hang_up(peer, _):
    peer.writer.close()


def test_an_answer_is_read_to_its_end_past_noise_and_answers_to_other_messages():
    async def confuse(peer, control_id):
        for byte in b"junk" + framed(b"?") + ack("old", "AE") + ack(control_id, "AA"):
            await peer.write(bytes([byte]))
            await asyncio.sleep(0)

    [answer] = send(confuse)
    assert (answer.code, answer.control_id) == ("AA", "0")


def test_an_answer_to_another_message_is_no_answer():
    async def answer_wrongly(peer, _):
        await peer.write(ack("other"))

    [outcome] = send(answer_wrongly, timeout_s=0.2)
    assert isinstance(outcome, RetryLater)
    assert "within 0.2 s" in str(outcome)


def test_half_an_answer_is_no_answer_and_does_not_spoil_the_next():
    async def break_off(peer, control_id):
        await peer.write(ack(control_id)[:-2])
        peer.writer.close()

    first, second = send(break_off, count=2)
    assert isinstance(first, RetryLater)
    assert second.control_id == "1"


def test_a_receiver_may_close_after_every_message():
    async def accept_and_hang_up(peer, control_id):
        await accept(peer, control_id)
        await hang_up(peer, control_id)

    outcomes = send(*[accept_and_hang_up] * 3, count=3)
    assert [answer.control_id for answer in outcomes] == ["0", "1", "2"]


@pytest.mark.parametrize(
    ("code", "error", "expected"),
    [
        ("AE", "", DeliveryRejected),
        ("CR", "", DeliveryRejected),
        ("CE", "ERR|||102", DeliveryRejected),
        ("CE", "ERR|||207", RetryLater),
        ("AR", "", RetryLater),
    ],
)
def test_refusals_are_final_only_if_the_message_is_to_blame(code, error, expected):
    async def refuse(peer, control_id):
        await peer.write(ack(control_id, code, error))

    assert isinstance(send(refuse)[0], expected)


def test_nobody_listening():
    with pytest.raises(RetryLater, match=r"Cannot connect to 127\.0\.0\.1.*refused"):
        asyncio.run(MllpClient("127.0.0.1", free_port()).send(message()))
