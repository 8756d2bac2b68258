"""Running months side by side. Each has a process of its own, which saves its result itself."""

import multiprocessing
import signal
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from devices.common.errors import InputError
from simulator.backtest.month_files import month_folder, save_month
from simulator.backtest.month_run import run_month
from simulator.backtest.months import Month
from simulator.loop.runner import Progress

REPORTED_SHARE = 0.002  # of a month, between reports of a worker's progress

MonthProgress = Callable[[Month, float], None]


@dataclass(frozen=True, eq=False)
class _Worker:
    month: Month
    process: BaseProcess


def run_months(months: Sequence[Month], folder: Path, workers: int, progress: Progress) -> dict[Month, str]:
    """Run and save the months, and return a sentence for each whose process failed. One worker is this process."""
    days_done = dict.fromkeys(months, 0.0)
    days = sum(month.days for month in months)

    def note(month: Month, share: float) -> None:
        days_done[month] = share * month.days
        progress(sum(days_done.values()) / days)

    if workers > 1 and len(months) > 1:
        return _run_in_processes(months, folder, workers, note)
    for month in months:
        _run_and_save(month, folder, note)
    return {}


def _run_and_save(month: Month, folder: Path, note: MonthProgress) -> None:
    save_month(run_month(month, lambda share: note(month, share)), month_folder(folder, month))


def _run_in_processes(months: Sequence[Month], folder: Path, workers: int, note: MonthProgress) -> dict[Month, str]:
    waiting = list(months)
    running: dict[Any, _Worker] = {}  # by the end of the pipe on which each reports
    failures = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pipe, worker = _start(waiting.pop(0), folder)
                running[pipe] = worker
            for pipe in wait(list(running)):
                if _hear(pipe, running[pipe].month, note):
                    continue
                worker = running.pop(pipe)
                worker.process.join()
                if status := worker.process.exitcode:
                    failures[worker.month] = f"The process of {worker.month.name} ended with status {status}."
    finally:
        for worker in running.values():
            worker.process.terminate()
            worker.process.join()
    return failures


def _start(month: Month, folder: Path) -> tuple[Any, _Worker]:
    context = multiprocessing.get_context("spawn")  # a fork would copy the locks of the progress bar's thread
    receiving, sending = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(month, folder, sending), daemon=True)
    process.start()
    sending.close()  # so that the pipe ends when the worker does
    return receiving, _Worker(month, process)


def _hear(pipe: Any, month: Month, note: MonthProgress) -> bool:
    """Take a worker's next report, and return whether there was one."""
    try:
        report = pipe.recv()
    except EOFError:
        pipe.close()
        return False
    if isinstance(report, InputError):
        raise report
    note(month, report)
    return True


def _work(month: Month, folder: Path, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on
    reported = 0.0

    def report(_: Month, share: float) -> None:
        nonlocal reported
        if share >= min(reported + REPORTED_SHARE, 1.0):
            reported = share
            pipe.send(share)

    with suppress(BrokenPipeError):  # the parent has gone, so the worker stops too
        try:
            _run_and_save(month, folder, report)
        except InputError as error:
            pipe.send(error)
