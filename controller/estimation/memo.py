"""Working out only once what several parts of a step ask for.

Answers are kept only within a `with memo:` block, and dropped as it ends. So whatever changes the estimates between two
such blocks is seen at once, and nothing needs to announce a change.
"""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Protocol, TypeVar, TypeVarTuple

from numpy.typing import NDArray


class Memo:
    """No block may hold `Estimator.advance`, or a change of the devices."""

    def __init__(self) -> None:
        self.answers: dict[Hashable, Any] | None = None  # by function and arguments; None outside a block

    def __enter__(self) -> None:
        self.answers = {}

    def __exit__(self, *error: object) -> None:
        self.answers = None


class HasMemo(Protocol):
    memo: Memo


Owner = TypeVar("Owner", bound=HasMemo)
Arguments = TypeVarTuple("Arguments")
Answer = TypeVar("Answer", bound=NDArray[Any])


def memoised(function: Callable[[Owner, *Arguments], Answer]) -> Callable[[Owner, *Arguments], Answer]:
    """Mark a function that reads only what `Estimator.advance` writes. Its answer is shared, and so is read-only."""

    @wraps(function)
    def recall(owner: Owner, *arguments: *Arguments) -> Answer:
        answers = owner.memo.answers
        key = (function, arguments)
        if answers is not None and key in answers:
            return answers[key]
        answer = function(owner, *arguments)
        answer.setflags(write=False)
        if answers is not None:
            answers[key] = answer
        return answer

    return recall
