"""Messages on their way from the network thread to the thread that reads them, within the wire's limits.

Messages are collected in steps. On the wall clock, the reader takes all that has come as one step. In lockstep, the
other side ends each step with a `Tick` or a `Done`, which says how many messages it sent. That message may overtake
them, so a step stays open until all of them have come.
"""

import threading
import time
from collections import Counter, deque
from dataclasses import dataclass, field

from devices.wire import limits
from devices.wire.bodies import Problems
from devices.wire.messages import Done, Tick

PATIENCE_S = 3.0  # after this much silence, a step goes on without the messages that are missing (docs/wire.md)
_MAX_STEPS_BEHIND = 4  # for a reader that is further behind, the oldest steps are merged (docs/wire.md)
_OVERHEAD_BYTES = 300  # an estimate of the memory that keeping a message takes, beyond its topic and its body
_MAX_BYTES_BY_SENDER = {
    "device": limits.MAX_DEVICE_BYTES,
    "home": limits.MAX_DEVICE_BYTES,
    "gateway": limits.MAX_GATEWAY_BYTES,
}


@dataclass
class Step:
    """What arrived in one turn of the other side."""

    messages: list[tuple[str, bytes]] = field(default_factory=list)  # topic and payload
    problems: Problems = field(default_factory=Problems)
    per_topic: Counter[str] = field(default_factory=Counter)  # the number of messages kept
    size_bytes: int = 0
    counted: int = 0  # how many of the messages that `end` announces have come
    end: Tick | Done | None = None  # the message that closed the turn, in lockstep

    @property
    def missing(self) -> int:
        return max(self.end.count - self.counted, 0) if self.end else 0


class Mailbox:
    """A queue of steps that is safe to share between threads.

    `counted_leaf` is the last level of the topics that a step's end counts: "telemetry" or "command". Such a message
    counts even if it is refused.
    """

    def __init__(self, counted_leaf: str) -> None:
        self._counted_suffix = f"/{counted_leaf}"
        self._changed = threading.Condition()
        self._steps = deque([Step()])  # the last one is still open
        self._last_end: Tick | Done | None = None
        self._counted_at_s = 0.0
        self._closed = False

    def put(self, topic: str, payload: bytes) -> None:
        with self._changed:
            step = self._steps[-1]
            if reason := self._reason_to_refuse(step, topic, len(payload)):
                step.problems.add(topic, reason)
            else:
                step.messages.append((topic, payload))
                step.per_topic[topic] += 1
                step.size_bytes += len(topic) + len(payload) + _OVERHEAD_BYTES
            if topic.endswith(self._counted_suffix):
                self.count()

    def count(self) -> None:
        """Count a message towards the end of the step, without keeping it."""
        with self._changed:
            step = self._steps[-1]
            step.counted += 1
            self._counted_at_s = time.monotonic()
            if step.end and not step.missing:
                self._open_next_step()

    def refuse(self, topic: str, reason: object) -> None:
        with self._changed:
            self._steps[-1].problems.add(topic, reason)

    def end_step(self, end: Tick | Done) -> bool:
        """Mark the end of the other side's turn. Return False if this only repeats the last one."""
        with self._changed:
            if self._last_end and self._last_end.time == end.time:
                return False
            if self._steps[-1].end:  # the turn before is still waiting for messages, which will not come any more
                self._open_next_step()
            step = self._steps[-1]
            step.end = end
            self._last_end = end
            self._counted_at_s = time.monotonic()
            if not step.missing:
                self._open_next_step()
            self._changed.notify_all()
            return True

    def expect_repeat(self) -> None:
        """Treat the next end as a new one, even if it has the time of the last."""
        with self._changed:
            self._last_end = None

    def take_all(self) -> Step:
        """Return everything that has come, as one step."""
        with self._changed:
            while len(self._steps) > 1:
                self._merge_oldest_steps()
            self._steps.append(Step())
            return self._steps.popleft()

    def take_step(self, timeout_s: float, patience_s: float) -> Step | None:
        """Wait for a step's end, and then for its messages until none has come for `patience_s`."""
        with self._changed:
            self._changed.wait_for(lambda: self._steps[0].end or self._closed, timeout_s)
            if not self._steps[0].end:
                return None
            while len(self._steps) == 1:  # the step is still open
                patience_left_s = self._counted_at_s + patience_s - time.monotonic()
                if patience_left_s <= 0 or self._closed:
                    self._open_next_step()
                else:
                    self._changed.wait(patience_left_s)
            return self._steps.popleft()

    def close(self) -> None:
        """End every wait, present and future."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _open_next_step(self) -> None:
        self._steps.append(Step())
        unread_steps = len(self._steps) - 1
        if unread_steps > _MAX_STEPS_BEHIND:
            self._merge_oldest_steps()
        self._changed.notify_all()

    def _merge_oldest_steps(self) -> None:
        """Make one step of the two oldest, with the messages of both and the end of the newer."""
        older = self._steps.popleft()
        newer = self._steps[0]
        older.messages += newer.messages
        older.problems.extend(newer.problems)
        older.per_topic.update(newer.per_topic)
        older.size_bytes += newer.size_bytes
        older.counted = newer.counted
        older.end = newer.end
        self._steps[0] = older

    def _reason_to_refuse(self, step: Step, topic: str, size_bytes: int) -> str | None:
        sender = topic.partition("/")[0]
        limit_bytes = _MAX_BYTES_BY_SENDER.get(sender, limits.MAX_REQUEST_BYTES)
        if size_bytes > limit_bytes:
            return f"the body has {size_bytes:,} bytes, and the limit is {limit_bytes:,}"
        if step.per_topic[topic] >= limits.MAX_UNREAD_PER_TOPIC:
            return f"more than {limits.MAX_UNREAD_PER_TOPIC:,} messages came in one control step. Send fewer"
        # The operator is not held to the total, so that a flood from the others cannot shut it out.
        if sender in _MAX_BYTES_BY_SENDER:
            unread_bytes = sum(unread.size_bytes for unread in self._steps)
            if unread_bytes + size_bytes > limits.MAX_UNREAD_BYTES:
                return f"more than {limits.MAX_UNREAD_BYTES:,} bytes of messages are waiting"
        return None
