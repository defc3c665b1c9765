"""How `view` and its page bear hours of churn: python -m tests.observe.long_view [HOURS]

The log is that of `big_log`, with 100 agents. It is piped in as fast as the page shows it.
"""

import json
import subprocess
import sys
import time
from itertools import groupby
from urllib.request import urlopen

import psutil

from tests.browser import address_of, chromium
from tests.deploy.engine import wait_for
from tests.observe.big_log import big_log
from tests.observe.story import Story, seconds
from tests.processes import maxgossip

LINES_AN_HOUR = 175_000
STEP_S = 300
CLICK = """
const began = performance.now(), done = arguments[0];
document.querySelector("#events tbody tr:nth-child(3)").click();
requestAnimationFrame(() => setTimeout(() => done(performance.now() - began)));
"""


def time_of(line):
    return seconds(json.loads(line.partition("|")[2])["timestamp"])


def measure(page, address, view):
    began = time.perf_counter()
    with urlopen(f"{address}state") as reply:
        size = len(reply.read())
    answer = time.perf_counter() - began
    click = page.driver.execute_async_script(CLICK)
    page.click("//button[.='All']")
    page.driver.execute_cdp_cmd("HeapProfiler.collectGarbage", {})
    heap = page.driver.execute_cdp_cmd("Runtime.getHeapUsage", {})["usedSize"]
    elements = page.run("return document.querySelectorAll('*').length")
    return (
        f"server {psutil.Process(view.pid).memory_info().rss >> 20} MiB, state {size >> 10} KiB "
        f"in {answer * 1000:.0f} ms; page {heap >> 20} MiB, {elements} elements, "
        f"click {click:.0f} ms"
    )


def main(hours):
    lines = sorted(big_log(round(hours * LINES_AN_HOUR), 100), key=time_of)
    serving = maxgossip("view", "--http=127.0.0.1:0", stdin=subprocess.PIPE)
    with serving as view, chromium() as page:
        page.open(address := address_of(view))
        for step, part in groupby(lines, lambda line: int(time_of(line) // STEP_S) + 1):
            # An arrival that the page must show before the next part is sent.
            mark = f"mark-{step}."
            story = Story().start(step * STEP_S - 0.2, **{mark: 0}).leave(step * STEP_S - 0.1, mark)
            print("".join(part), *story.lines(), sep="\n", file=view.stdin, flush=True)
            wait_for(lambda mark=mark: mark in page.text("events"))
            if step % 6 == 0:
                print(f"{step * STEP_S // 60} min: {measure(page, address, view)}", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 2)
