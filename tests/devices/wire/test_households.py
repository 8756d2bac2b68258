"""A household's messages."""

import pytest

from devices.common.errors import InputError
from devices.wire.inbox import HouseholdRequest, Inbox
from simulator.loop.transport import over_mqtt
from tests.devices.wire.fleet import NOW, NOW_S, commands, decode, descriptions, names


class Listening:
    """Stands in for a controller, and keeps its inbox."""

    messages = ()
    commands = commands(names(0))

    def step(self, inbox, _now_s):
        self.inbox = inbox
        return self


def test_each_wish_is_started_and_ended_on_its_own_topic():
    inbox = decode(
        ("home/smith/away", {"time": NOW, "until": "2019-01-15T01:00:00+01:00"}),
        ("home/smith/boost", {"time": NOW_S, "until": NOW_S + 3600, "by": "app"}),
        ("home/smith/away", {"time": NOW, "until": None}),
        ("home/smith/away", b""),
    )
    assert inbox.problems == [] and {request.sent_s for request in inbox.households} == {NOW_S}
    assert inbox.households == [
        HouseholdRequest("smith", away_until_s=NOW_S + 86_400),
        HouseholdRequest("smith", away_until_s=NOW_S),
        HouseholdRequest("smith", boost_until_s=NOW_S + 3600),
    ]


@pytest.mark.parametrize(
    ("topic", "body", "words"),
    [
        ("home/a/away", {"time": NOW, "until": "2020-01-16T00:00:00Z"}, "until: an absence may last at most 366 days"),
        ("home/a/boost", {"time": NOW, "until": "2019-01-14T06:01:00Z"}, "until: a boost may last at most 6 hours"),
        ("home/a/away", {"time": NOW, "until": "2019-01-20T18:00"}, "until: Input should have timezone"),
        ("home/a/away", {"time": NOW, "until": "9999-01-01T00:00:00Z"}, "until: the time must lie between"),
        ("home/a/away", {"time": NOW, "untill": NOW}, "until: Field required"),
        ("home/a/boost", {"until": NOW}, "time: Field required"),
        ("home/a/limit", {"time": NOW, "until": "2019-01-15T00:01:00Z"}, "until: a limit may last at most 24 hours"),
        ("home/a/limit", {"time": NOW, "until": NOW, "kw": 4200}, "kw: Input should be less than or equal to 1000"),
        ("home/a/limit", {"time": NOW, "until": NOW, "kw": -1}, "kw: Input should be greater than or equal to 0"),
        ("home/a/boost", b"ON", "not JSON"),
        ("home//boost", {"time": NOW, "until": NOW}, "1 to 128 characters"),
    ],
)
def test_a_refusal_names_the_topic_and_the_field(topic, body, words):
    inbox = decode((topic, body))
    assert inbox.households == [] and topic in inbox.problems[0] and words in inbox.problems[0]


def test_requests_cross_a_broker_in_the_step_of_their_tick(broker):
    requests = [
        HouseholdRequest("a", away_until_s=NOW_S + 86_400.5),
        HouseholdRequest("b", away_until_s=NOW_S),
        HouseholdRequest("a", boost_until_s=NOW_S + 3600),
        HouseholdRequest("a", limit_until_s=NOW_S + 7200),
        HouseholdRequest("b", limit_until_s=NOW_S + 60, limit_kw=0.0),
    ]
    controller = Listening()
    with over_mqtt(broker.url) as transport:
        transport.exchange(controller, Inbox([descriptions(3)], households=requests), NOW_S)
        assert (controller.inbox.households, controller.inbox.problems) == (requests, [])
        with pytest.raises(InputError, match="home 'a/b'"):
            transport.exchange(controller, Inbox(households=[HouseholdRequest("a/b", NOW_S)]), NOW_S + 60)
