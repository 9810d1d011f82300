"""What a running job tells the command, wherever it runs."""

from typing import NamedTuple, Protocol

from restore.batch.job import Outcome


class Progress(NamedTuple):
    number: int  # of the job in the plan
    share: float


class Message(NamedTuple):
    text: str
    is_detail: bool = False


class Finished(NamedTuple):
    number: int
    outcome: Outcome


Event = Progress | Message | Finished


class Listener(Protocol):
    """A runner calls both methods from the thread that called it."""

    def hear(self, event: Event) -> None: ...

    def wants_to_stop(self) -> bool: ...
