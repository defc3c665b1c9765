"""The page in a real Chromium, read and clicked as a person would."""

import re
import shutil
from contextlib import contextmanager

from selenium import webdriver
from selenium.common import ElementClickInterceptedException, StaleElementReferenceException
from selenium.webdriver.common.by import By

from tests.deploy.engine import wait_for
from tests.require import missing

FLAGS = (
    "--headless",
    "--no-sandbox",  # CI runs as root
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1400,1000",
)


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        missing("chromium", "chromium or chromedriver is not installed")
    options.binary_location = browser
    for flag in FLAGS:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield Page(opened)


def address_of(server):
    """The page's address, from what `view` or `demo --web` prints."""
    for line in server.stdout:
        if found := re.search(r"Open (http://\S+)", line):
            return found[1]
    raise AssertionError(f"it ended with no page: {server.stderr and server.stderr.read()}")


class Page:
    def __init__(self, driver):
        self.driver = driver
        self.run = driver.execute_script

    def open(self, address):
        self.driver.get("about:blank")
        self.errors()
        self.driver.get(address)

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser")]

    def text(self, id):
        return self.run("return document.getElementById(arguments[0]).textContent", id)

    def rows(self, id):
        cells = "[...row.cells].map(cell => cell.textContent)"
        return self.run(
            f"return [...document.querySelectorAll('#{id} tbody tr')].map(row => {cells})"
        )

    def click(self, path):
        def clicked():
            try:
                self.driver.find_element(By.XPATH, path).click()
            except (StaleElementReferenceException, ElementClickInterceptedException):
                return False  # its row has just moved
            return True

        wait_for(clicked)

    def press(self, button, agent):
        self.click(f"//button[@aria-label='{button} {agent}']")

    def add(self, value):
        field = self.driver.find_element(By.NAME, "value")
        field.clear()
        field.send_keys(str(value))
        self.click("//form/button")

    def settled(self, count, rest=""):
        """The rows of the agents that take part, best first, once `count` of them are right."""

        def look():
            return self.text("facts"), self.rows("agents")

        def right(seen):
            facts, rows = seen
            are_right = sum(row[-2].startswith("right") for row in rows) == count
            return are_right and f"Agents{count} present, all agree{rest}Spurious" in facts

        return [row for row in wait_for(look, right)[1] if row[-2].startswith("right")]

    def event(self, what, agent):
        """Its row, once that has an exact time and an exact time to reconverge."""

        def exact(row):
            known = re.fullmatch(r"[\d:.]{12}", row[0]) and re.fullmatch(r"[\d.]+ s", row[4])
            return known and row[1] == what and row[2].removesuffix(" (holder)") == agent

        return next(
            filter(exact, wait_for(lambda: self.rows("events"), lambda r: any(map(exact, r))))
        )

    def seconds_in_view(self):
        return self.run(
            "const range = document.getElementById('chart')._fullLayout?.xaxis;"
            "return range && (range.r2l(range.range[1]) - range.r2l(range.range[0])) / 1000"
        )

    def kill_the_holder(self, count):
        """See the survivors settle on the next value, and the event appear. Returns its row."""
        holder, second, *_ = self.settled(count)
        assert holder[-2] == "right, holder"
        self.press("Kill", holder[0])
        assert {row[2] for row in self.settled(count - 1)} == {second[1]}
        event = self.event("silent departure (killed)", holder[0])
        assert event[2:4] == [f"{holder[0]} (holder)", holder[1]] and event[4] != "0 s"
        return event
