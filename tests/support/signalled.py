"""`lempc` for Windows, where a program without a console cannot be sent a signal.

It raises the one whose number it finds in the file that LEMPC_TEST_SIGNAL names.
"""

import os
import signal
import threading
import time
from pathlib import Path

from gateway.cli.main import main


def _watch(file):
    while not (number := file.read_text() if file.exists() else ""):
        time.sleep(0.05)
    signal.raise_signal(int(number))


if __name__ == "__main__":
    file = Path(os.environ["LEMPC_TEST_SIGNAL"])
    threading.Thread(target=_watch, args=[file], daemon=True).start()
    main()
