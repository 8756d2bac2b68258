"""How a command that runs until it is stopped hears of that."""

import signal
import threading


def stop_on_signals() -> threading.Event:
    """Return an event that Ctrl-C or SIGTERM sets. A second signal ends the process at once."""
    stop = threading.Event()

    def on_signal(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        threading.Thread(target=stop.set).start()  # the interrupted code may hold the event's own lock

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    return stop
