"""Runs inside open-rppg's own environment, so it imports nothing of jaxppg.

Reads a video's path from each line of standard input, as JSON, and answers with a line of JSON.
"""

import json
import logging
import os
import resource
import sys
import time


def main() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Whatever the peer prints stays out of them.
    import rppg

    logging.getLogger("open-rppg").setLevel(logging.ERROR)
    model = rppg.Model()
    print(json.dumps("loaded"), file=answers)
    for line in sys.stdin:
        start = time.perf_counter()
        model.process_video(json.loads(line))
        pulse, times_s = model.bvp()
        seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        answer = {
            "pulse": [float(value) for value in pulse],
            "times_s": [float(value) for value in times_s],
            "seconds": seconds,
            "peak_mb": peak * (1 if sys.platform == "darwin" else 1024) / 1e6,
        }
        print(json.dumps(answer), file=answers)


if __name__ == "__main__":
    main()
