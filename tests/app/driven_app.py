"""The app as its user has it: the command in one process, and its page in Chromium."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
LAPTOP = {"width": 1366, "height": 680}


@contextmanager
def running_app():
    """Gives its address."""
    command = [sys.executable, "-m", "bench", "app", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=dict(os.environ)) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


@contextmanager
def chromium_page():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])
        page = browser.new_page(viewport=LAPTOP)
        page.set_default_timeout(180_000)
        yield page
        browser.close()


class View:
    """One of the three views, or the dialogue of the board."""

    def __init__(self, page, selector):
        self.page = page
        self.root = page.locator(selector)
        self.results = page.locator(f"{selector} > .results")
        self.report = self.results.frame_locator("iframe")

    @classmethod
    def opened(cls, page, name):
        page.click(f'nav a[href="#{name}"]')
        view = cls(page, f"#{name}")
        view.results.and_(page.locator("[aria-busy]")).wait_for()
        return view

    def settle(self):
        """Wait for the work to end, and give its message if it has one."""
        self.results.and_(self.page.locator("[aria-busy=false]")).wait_for()
        return self.results.locator(".messages").inner_text()

    def choose(self, *paths):
        chooser = ".folder" if paths[0].is_dir() else ".files"
        self.root.locator(chooser).set_input_files(paths[0] if paths[0].is_dir() else paths)
        return self.settle()

    def field(self, key):
        return self.root.locator(f'[name="{key}"]')

    def type(self, values):
        for key, text in values.items():
            self.field(key).fill(text)
            self.field(key).press("Tab")

    def press(self, name):
        self.root.get_by_role("button", name=name, exact=True).click()

    def run(self):
        self.root.locator(".actions .primary").click()
        return self.settle()

    @property
    def status(self):
        return self.results.locator(".status").inner_text()

    @property
    def commands(self):
        return self.results.locator(".repeat pre").text_content().splitlines()

    def save(self, name, folder):
        with self.page.expect_download() as download:
            self.results.get_by_role("link", name=name, exact=True).click()
        download.value.save_as(folder / name)
        return folder / name
