"""Let Ctrl-C, SIGTERM and a closed terminal all unwind the driver in the same orderly way.

Each becomes an exception, so the `with` blocks stop the workers and release the lease. No row
depends on that: the store is as safe after SIGKILL.
"""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from types import FrameType

#: Further signals wait this long, so that an impatient second Ctrl-C cannot cut the clean-up short.
_GRACE_SECONDS = 10.0


class Interrupted(KeyboardInterrupt):
    """The signal of this `number` stopped the sweep."""

    def __init__(self, number: int):
        self.number = number


class Interrupts:
    """Turns signals into `Interrupted`, and remembers them."""

    def __init__(self) -> None:
        self.number: int | None = None
        self._raised_at = 0.0

    def handle(self, number: int, frame: FrameType | None) -> None:
        """The handler of each signal."""
        if self.number is None or time.monotonic() - self._raised_at > _GRACE_SECONDS:
            self.number = number
            self._raised_at = time.monotonic()
            raise Interrupted(number)

    def check(self) -> None:
        """Raise again, in case a destructor or a library swallowed the exception."""
        if self.number is not None:
            raise Interrupted(self.number)


@contextlib.contextmanager
def catching_signals() -> Iterator[Interrupts]:
    """Handle the signals inside the block, and then restore their former handlers."""
    interrupts = Interrupts()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, interrupts.handle) for number in numbers if is_main}
    try:
        yield interrupts
    except (Exception, KeyboardInterrupt):
        interrupts.check()  # Ray and compiled code turn an interrupt into one of their own
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
