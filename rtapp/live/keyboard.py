"""Single keys from the terminal, without waiting for Enter."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def keyboard() -> Iterator[Callable[[], str]]:
    """Gives a function that returns the keys pressed since it was last called."""
    if not (sys.stdin and sys.stdin.isatty()):
        yield str
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.getwch() if msvcrt.kbhit() else ""
    else:
        import select
        import termios
        import tty

        terminal = sys.stdin.fileno()
        try:
            in_front = os.tcgetpgrp(terminal) == os.getpgrp()
        except OSError:  # not this process's controlling terminal, so no job control applies
            in_front = True
        if not in_front:  # touching the terminal would stop a background job
            yield str
            return
        saved = termios.tcgetattr(terminal)
        tty.setcbreak(terminal)
        quiet = termios.tcgetattr(terminal)
        quiet[6][termios.VSUSP] = os.fpathconf(terminal, "PC_VDISABLE")  # Ctrl-Z would freeze a note on
        termios.tcsetattr(terminal, termios.TCSANOW, quiet)
        try:
            yield (
                lambda: os.read(terminal, 64).decode(errors="ignore") if select.select([terminal], [], [], 0)[0] else ""
            )
        finally:
            with contextlib.suppress(termios.error):
                termios.tcsetattr(terminal, termios.TCSADRAIN, saved)
