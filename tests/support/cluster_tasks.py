"""Objects and tasks that Dask workers can import."""

import os
import signal
import threading
import time

_BUSY = threading.Lock()


class Tally:
    def __init__(self, data):
        self.total = data[0]

    def add(self, amount):
        self.total += amount
        return self.total

    def home(self):
        return os.getpid()


def fail(number):
    return number / 0


def overlaps(_):
    """Whether another call was running in this process."""
    if not _BUSY.acquire(blocking=False):
        return True
    time.sleep(0.03)
    _BUSY.release()
    return False


def vanish_once(_, marker):
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
