"""Workers that take one task each, and local processes as such."""

import gc
import multiprocessing
import os
import signal
import threading
from abc import ABC, abstractmethod
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import NamedTuple

from cutprecond.core.memory import machine_memory
from cutprecond.study.workers.task import Delivery, Message, Task, work

PATIENCE = 1.0
"""Seconds to wait for a task, before looking for new workers."""


class Pool(ABC):
    @abstractmethod
    def has_room(self, memory: float) -> bool:
        """Whether a task that needs this many bytes should start now. It always has while it is idle."""

    @abstractmethod
    def start(self, number: int, task: Task, memory: float) -> None: ...

    @abstractmethod
    def collect(self) -> list[tuple[int, Delivery | None]]:
        """Wait a little for tasks to end. Gives each one's number, with None if its worker died."""

    def take_messages(self) -> list[Message]:
        """What `collect` has heard from tasks while they ran. Other messages come with their task's delivery."""
        return []

    @abstractmethod
    def close(self) -> None:
        """Abandon the tasks that still run."""


class _Worker(NamedTuple):
    process: BaseProcess
    pipe: Connection


class LocalPool(Pool):
    """Each process has a pipe of its own, so that a death is laid to the right task and spoils no other."""

    def __init__(self, jobs: int, threads: int) -> None:
        self._jobs = jobs
        self._threads = threads
        self._idle: list[_Worker] = []
        self._messages: list[Message] = []
        self._busy: dict[_Worker, tuple[int, float]] = {}

    def has_room(self, memory: float) -> bool:
        taken = sum(needed for _, needed in self._busy.values())
        return not self._busy or (len(self._busy) < self._jobs and taken + memory <= machine_memory())

    def start(self, number: int, task: Task, memory: float) -> None:
        worker = self._idle.pop() if self._idle else self._spawn()
        self._busy[worker] = number, memory
        with suppress(OSError):  # if it is dead, `collect` finds out
            worker.pipe.send(task)

    def collect(self) -> list[tuple[int, Delivery | None]]:
        ready = wait([worker.pipe for worker in self._busy], PATIENCE)
        ended = []
        for worker in [worker for worker in self._busy if worker.pipe in ready]:
            try:
                answer = worker.pipe.recv()
                if isinstance(answer, Message):
                    self._messages.append(answer)
                    continue
                self._idle.append(worker)
            except (EOFError, OSError):
                answer = None
                _end(worker)
            number, _ = self._busy.pop(worker)
            if isinstance(answer, Exception):
                raise answer
            ended.append((number, answer))
        return ended

    def take_messages(self) -> list[Message]:
        messages = self._messages
        self._messages = []
        return messages

    def close(self) -> None:
        for worker in (*self._idle, *self._busy):
            _end(worker)

    def _spawn(self) -> _Worker:
        context = multiprocessing.get_context("spawn")  # a fork would copy locks that threads hold
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self._threads))
        process.start()
        theirs.close()
        return _Worker(process, ours)


def _end(worker: _Worker) -> None:
    worker.process.kill()
    worker.process.join()
    worker.pipe.close()


def _serve(pipe: Connection, threads: int) -> None:
    def follow(parent: BaseProcess) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    threading.Thread(target=follow, args=[multiprocessing.parent_process()], daemon=True).start()
    gc.set_threshold(200_000)  # as in `cli.main`
    with suppress(EOFError, BrokenPipeError):
        while True:
            task = pipe.recv()
            try:
                answer: Delivery | Exception = work(task, threads, pipe.send)
            except Exception as error:
                answer = error
            pipe.send(answer)
