"""An engine in this process, and Chromium to look at its console."""

import asyncio
import shutil
from itertools import count
from threading import Event, Thread

import httpx

from support import free_port, require
from support.engine import Engine
from support.peers import PEERS
from wardbeat.engine import Config, Service
from wardbeat.engine.admin.access import add_token, save_user
from wardbeat.engine.store import open_store

_PATIENCE_MS = 60_000
# This list replaces Playwright's. Each window's address bar alone costs a second of CPU.
_UNWANTED = (
    "AutofillServerCommunication,DialMediaRouteProvider,HttpsUpgrades,InitialWebUI,MediaRouter,"
    "OptimizationHints,PaintHolding,PreloadTopChromeWebUI,SpareRendererForSitePerProcess,"
    "Translate,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,WebUIOmniboxPopup,WebUIReloadButton"
)
_OFFLINE = [
    f"--disable-features={_UNWANTED}",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Site:
    """Keywords are tables of the configuration. `trust` is for a server with TLS."""

    send = Engine.send

    def __init__(self, folder, trust=False, **tables):
        self.folder, self.mllp_port = folder, free_port()
        (folder / "wardbeat.toml").touch()
        self.options = ("--config", folder / "wardbeat.toml")
        sources = {"monitors": {"type": "mllp", "host": "127.0.0.1", "port": self.mllp_port}}
        config = Config.parse({"http": {"port": 0}, "sources": sources, **tables}, folder)
        self.service, self.store = Service(config), open_store(config)
        self._client = httpx.Client(verify=trust, trust_env=False, timeout=60)
        self._numbers = count(1)
        self._ready, self._stop = Event(), Event()
        self._thread = Thread(target=lambda: asyncio.run(self._serve()))

    def __enter__(self):
        self._thread.start()
        self._ready.wait()
        self.url = self.service.url
        assert self.url, "the engine did not start"
        return self

    def __exit__(self, *error):
        self._client.close()
        self._stop.set()
        self._thread.join()
        self.store.close()

    async def _serve(self):
        try:
            async with self.service.running():
                self._ready.set()
                await asyncio.to_thread(self._stop.wait)
        finally:
            self._ready.set()

    def token(self, role, *wards, name=None):
        """Of a new user."""
        name = name or f"{role}-{next(self._numbers)}"
        with self.store.write() as session:
            save_user(session, "test", name, role, list(wards), new=True)
            return add_token(session, "test", name, None)

    def get(self, path, token, **parameters):
        return self.call("GET", path, token, params=parameters).raise_for_status().json()

    def call(self, method, path, token=None, headers=(), **options):
        bearer = {"Authorization": f"Bearer {token}"} if token else {}
        self._client.cookies.clear()
        return self._client.request(
            method, self.url + path, headers={**bearer, **dict(headers)}, **options
        )


class Browser:
    def __enter__(self):
        from playwright.sync_api import expect, sync_playwright

        program = shutil.which("chromium") or shutil.which("chromium-browser")
        require(program, "needs Chromium on the PATH")
        expect.set_options(timeout=_PATIENCE_MS)
        self._playwright = sync_playwright().start()
        self._chromium = self._playwright.chromium.launch(executable_path=program, args=_OFFLINE)
        return self

    def __exit__(self, *error):
        self._chromium.close()
        self._playwright.stop()

    def open(self, url, path, token=None, *, size=(1440, 900), scheme="light"):
        """A page in a window of its own. Its `errors` gathers what its console complains of."""
        viewport = dict(zip(("width", "height"), size, strict=True))
        context = self._chromium.new_context(base_url=url, viewport=viewport, color_scheme=scheme)
        context.set_default_timeout(_PATIENCE_MS)
        if token:
            context.add_cookies([{"name": "wardbeat_session", "value": token, "url": url}])
        page = context.new_page()
        page.errors = []
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
        page.goto(path)
        return page


def accessibility_faults(page):
    """What axe-core finds serious or critical on the page as it stands."""
    script = PEERS / "node_modules" / "axe-core" / "axe.min.js"
    require(script.is_file(), "needs `npm install` in tests/peers")
    if not page.evaluate("'axe' in window"):
        page.evaluate(f"() => {{ {script.read_text('utf-8')} }}")
    found = page.evaluate("axe.run({ resultTypes: ['violations'] }).then((all) => all.violations)")
    return [
        f"{fault['id']}: {node['html'][:120]}"
        for fault in found
        if fault["impact"] in ("serious", "critical")
        for node in fault["nodes"]
    ]
