"""Settings for a process that is the package's own: a command, or one of its workers."""

import gc


def collect_garbage_rarely() -> None:
    """Imports make a million objects that live to the end. Looking through them again and again takes a second."""
    gc.set_threshold(200_000, 20, 100)
