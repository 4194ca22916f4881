"""The flows on real Prefect servers. They share one database, which takes long to create."""

import json
import re
import shutil
import signal
import sqlite3
import sys
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import UTC, date, datetime, timedelta

import httpx
import pytest

from pipeline.runs.calendar import Calendar
from tests.flows.desk import (
    HKC,
    PATIENCE,
    ROOT,
    Desk,
    Webhook,
    all_gone,
    closed_port,
    descendants,
    environment,
    run,
    snapshot,
    started,
    wait_until,
)

pytestmark = pytest.mark.slow

PREFECT = [sys.executable, "-m", "prefect"]
STAGES = ["market data", "margins", "PIT", "clusters", "copulas", "VaR"]
STAGES += ["publication", "tests", "exceptions", "report"]
EVERY_FIVE_SECONDS = "* * * * * */5"
FINAL = {"COMPLETED", "FAILED", "CRASHED", "CANCELLED"}
LOGIN = f"risk:{Webhook.SECRET}"
# Programs that wait at the end of a run, while its server is still there.
PAUSING = """
import os, pathlib, sys, time, prefect, psutil
from flows import backtest_flow, daily_flow

def pause(flow, run, state):
    (paused := pathlib.Path(sys.argv[2], "paused")).touch()
    while paused.exists():
        time.sleep(0.05)

def backtest():
    backtest_flow.with_options(on_completion=[pause])(sys.argv[1], {"days": 2, "workers": 1})
"""
CALLED = """
assert daily_flow("absent.toml", return_state=True).is_failed()
assert not psutil.Process().children()
backtest()
assert not psutil.Process().children()
assert "PREFECT_API_AUTH_STRING" not in os.environ
"""
NESTED = "prefect.flow(backtest)()"

Served = namedtuple("Served", "desk webhook log ui login api deployment states")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """With a profile of the user's own, Prefect would start no server by itself."""
    folder = tmp_path_factory.mktemp("prefect")
    (folder / "profiles.toml").write_text('active = "mine"\n[profiles.mine]\n')
    return folder


def live_desk(folder, **options):
    """Its prices reach past today, so that a run on the real clock finds its session."""
    desk = Desk(folder, str(date.today() + timedelta(days=7)))
    desk.configure(calendar="XETR", model=["hkc"], **options)
    return desk


def settings(home, **more):
    eager = {
        "PREFECT_RUNNER_POLL_FREQUENCY": 1,
        "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": 1,
    }
    return environment(PREFECT_HOME=home, **eager, **more)


def is_published(desk):
    return (desk.out / "manifest.json").exists() and desk.manifest.get("complete")


def last_session():
    return str(Calendar("XETR").last_closed(datetime.now(UTC)))


def client_of(url, login=None):
    auth = login and tuple(login.split(":", 1))
    return httpx.Client(base_url=url, auth=auth, timeout=PATIENCE, trust_env=False)


def listening(processes):
    sockets = [each for process in processes for each in process.net_connections()]
    return [each.laddr.port for each in sockets if each.status == "LISTEN"]


def assert_closed_to(stranger):
    origin = {"Origin": "https://elsewhere.example"}
    answer = stranger.post("api/artifacts/filter", headers=origin)
    asked = origin | {"Access-Control-Request-Method": "POST"}
    preflight = stranger.options("api/artifacts/filter", headers=asked)
    assert answer.status_code == 401
    assert "access-control-allow-origin" not in {*answer.headers, *preflight.headers}


class TestWithoutAServer:
    def test_a_backtest_is_quiet_recorded_and_leaves_no_process(self, desk, home, tmp_path):
        command, log = HKC + desk.arguments("backtest", "--days", 3), tmp_path / "log"
        with started(command, log, settings(home)) as process:
            family = wait_until(lambda: descendants(process), process)
            assert process.wait(PATIENCE) == 0
        assert all_gone(family)
        progress, _, table = log.read_text().partition("Backtest from")
        assert re.fullmatch(r"(\w+: \d+ done\n|Warning: Forecasts are marked.*\n)+", progress)
        assert table.endswith("report.html\n")
        with closing(sqlite3.connect(home / "prefect.db")) as database:
            query = "select name, state_type from task_run order by start_time"
            assert database.execute(query).fetchall() == [(s, "COMPLETED") for s in STAGES]
        through_prefect = desk.table()
        desk.out.rename(tmp_path / "earlier")
        desk.backtest(days=3)
        assert through_prefect.equals(desk.table())

    def test_bad_input_fails_before_the_database_is_touched(self, desk, tmp_path):
        result = run(HKC + desk.arguments("daily", "--window", 5000), settings(tmp_path / "new"))
        assert result.returncode == 2
        assert re.fullmatch(
            r"(Warning: .*\n)?Error: .*: the history is too short.*\n", result.stderr
        )
        assert not (tmp_path / "new" / "prefect.db").exists()

    def test_its_server_is_closed_and_sigterm_ends_it_with_the_workers(self, desk, home, tmp_path):
        flags = "--days", 150, "--workers", 3, "--scenarios", 2**21
        command, log = HKC + desk.arguments("backtest", *flags), tmp_path / "log"
        with started(command, log, settings(home)) as process:
            wait_until(lambda: len(descendants(process)) >= 4, process)
            family = descendants(process)
            (port,) = wait_until(lambda: listening(family), process)
            with client_of(f"http://127.0.0.1:{port}") as stranger:
                assert_closed_to(stranger)
            process.terminate()
            assert process.wait(PATIENCE) == 128 + signal.SIGTERM
        wait_until(lambda: all_gone(family))
        assert "Traceback" not in log.read_text()

    @pytest.mark.parametrize("program", [CALLED, NESTED], ids=["called", "nested"])
    def test_a_flow_that_python_calls_has_a_closed_server(self, desk, home, tmp_path, program):
        (script := tmp_path / "script.py").write_text(PAUSING + program)
        patient = {"PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": PATIENCE}
        env, log = (
            settings(home, PREFECT_SERVER_EPHEMERAL_ENABLED=True, **patient),
            tmp_path / "log",
        )
        with started([sys.executable, script, desk.config, tmp_path], log, env) as process:
            wait_until((tmp_path / "paused").exists, process)
            (port,) = listening(family := descendants(process))
            url, login = f"http://127.0.0.1:{port}", (home / "hkc-password").read_text().strip()
            with client_of(url) as stranger, client_of(url, login) as owner:
                assert_closed_to(stranger)
                assert desk.manifest["run"] in owner.post("api/artifacts/filter").text
            (tmp_path / "paused").unlink()
            assert process.wait(PATIENCE) == 0, log.read_text()
        assert all_gone(family)
        assert "anyone on this machine" not in log.read_text()

    def test_a_flow_that_was_imported_too_late_says_so(self, desk, home):
        program = (
            "import flows, prefect, sys\n"
            "prefect.flow(lambda: flows.daily_flow('absent.toml', return_state=True))()"
        )
        patient = {"PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": PATIENCE}
        env = settings(home, PREFECT_SERVER_EPHEMERAL_ENABLED=True, **patient)
        assert "before hkc could give it" in run([sys.executable, "-c", program], env).stderr

    def test_telemetry_is_off_unless_the_user_chose_otherwise(self, home):
        code = (
            "import os, flows; flows.daily_flow\n"
            "from prefect.settings import get_current_settings; s = get_current_settings()\n"
            "print(os.environ['DO_NOT_TRACK'], s.server.analytics_enabled,"
            "s.cloud.enable_orchestration_telemetry, s.telemetry.enable_resource_metrics)"
        )
        env = settings(home, PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="true")
        del env["DO_NOT_TRACK"]
        assert run([sys.executable, "-P", "-c", code], env).stdout == "1 False False True\n"


class TestServe:
    @pytest.fixture(scope="class")
    @staticmethod
    def served(home, tmp_path_factory):
        """`hkc serve` with its own server, after its first scheduled run."""
        folder = tmp_path_factory.mktemp("served")
        with Webhook() as webhook:
            desk, log = live_desk(folder, alert=webhook.url), folder / "log"
            command = HKC + desk.arguments("serve", "--cron", EVERY_FIVE_SECONDS, "--port", 0)
            with started(command, log, settings(home)) as process:
                ui = wait_until(lambda: re.search(r"UI: (http\S+)\n", log.read_text()), process)[1]
                login = (home / "hkc-password").read_text().strip()
                with client_of(f"{ui}/api", login) as api:
                    (deployment,) = listed(api, "deployments")
                    path = f"deployments/{deployment['id']}"
                    only = {"deployments": {"id": {"any_": [deployment["id"]]}}}

                    def states():
                        return {run["state_type"] for run in listed(api, "flow_runs", **only)}

                    wait_until(lambda: states() - {"SCHEDULED"}, process)
                    api.post(f"{path}/pause_deployment").raise_for_status()
                    wait_until(lambda: states() <= FINAL, process)
                    yield Served(desk, webhook, log, ui, login, api, path, states())
                family = descendants(process)
                process.send_signal(signal.SIGINT)
                assert process.wait(PATIENCE) == 128 + signal.SIGINT
        wait_until(lambda: all_gone(family))

    def test_its_scheduled_run_completes(self, served):
        assert served.states == {"COMPLETED"}
        assert is_published(served.desk)

    def test_it_is_closed_to_strangers_and_other_origins(self, served):
        for login in (None, "hkc:guessed"):
            with client_of(served.ui, login) as stranger:
                assert_closed_to(stranger)

    def test_it_says_where_the_password_is_and_keeps_it_there(self, served, home):
        assert f"Log in with the user:password in {home / 'hkc-password'}" in served.log.read_text()
        assert (home / "hkc-password").stat().st_mode & 0o777 == 0o600
        files = [*home.glob("*.*"), *served.desk.folder.rglob("*")]
        stored = b"".join(file.read_bytes() for file in files if file.is_file())
        assert served.login.partition(":")[2].encode() not in stored

    def test_its_ui_shows_the_figures_after_logging_in(self, served, home, unavailable):
        if (chromium := shutil.which("chromium")) is None:
            unavailable("Needs chromium on PATH.")
        with ThreadPoolExecutor() as apart:  # Other tests may have Playwright in this thread.
            shown = apart.submit(artifact_in_browser, chromium, served).result()
        assert f"{served.desk.table()['var'].iloc[-1]:.3%}" in shown
        assert (home / "ui").is_dir()
        assert not served.api.get("admin/settings").json()["server"]["ui"][
            "show_promotional_content"
        ]

    def test_a_run_cannot_be_told_to_write_elsewhere(self, served, tmp_path):
        parameters = {"parameters": {"options": {"out": str(tmp_path / "elsewhere")}}}

        def created():
            """Prefect answers 503 while its database is busy, and its own clients then retry."""
            answer = served.api.post(f"{served.deployment}/create_flow_run", json=parameters)
            return answer.status_code != 503 and answer.raise_for_status().json()

        made = wait_until(created)

        def end():
            state = served.api.get(f"flow_runs/{made['id']}").json()["state"]
            return state["type"] in FINAL and state

        assert "may not change out" in wait_until(end)["message"]
        assert not (tmp_path / "elsewhere").exists()
        assert "may not change out" in served.webhook.received[-1]["message"]


def artifact_in_browser(chromium, served):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        page = playwright.chromium.launch(executable_path=chromium, args=flags).new_page()
        page.set_default_timeout(PATIENCE * 1000)
        page.goto(served.ui)
        page.locator("input[type=password]").fill(served.login)
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Deployments").first.wait_for()
        (artifact, *_) = [
            a for a in listed(served.api, "artifacts") if str(served.desk.out) in a["data"]
        ]
        page.goto(f"{served.ui}/artifacts/artifact/{artifact['id']}")
        return page.get_by_role("table").first.inner_text()


class TestWithAConfiguredServer:
    @pytest.fixture(scope="class")
    @staticmethod
    def api(home):
        with closed_port() as port:
            url = f"http://127.0.0.1:{port}/api"
        command = [*PREFECT, "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"]
        env = settings(
            home, PREFECT_SERVER_ANALYTICS_ENABLED="false", PREFECT_SERVER_API_AUTH_STRING=LOGIN
        )
        with (
            started(command, home / "server.log", env) as server,
            client_of(url, LOGIN) as client,
        ):

            def answers():
                with suppress(httpx.TransportError):
                    return client.get("health").is_success

            wait_until(answers, server)
            yield client

    @pytest.fixture
    def env(self, api, tmp_path):
        url = str(api.base_url).rstrip("/")
        return settings(tmp_path / "client", PREFECT_API_URL=url, PREFECT_API_AUTH_STRING=LOGIN)

    def test_a_wrong_password_is_one_message_and_an_alert(self, desk, env, webhook):
        env = with_login_in_url(env, f"risk:wrong-{Webhook.SECRET}")
        flags = "--as-of", "2024-05-02", "--alert", webhook.url
        result = run(HKC + desk.arguments("daily", *flags), env)
        assert result.returncode == 1
        assert re.fullmatch(r"Error: The Prefect server at \S+ refuses our cred.*\n", result.stderr)
        assert webhook.titles == ["failure, 2024-05-02"]
        assert Webhook.SECRET not in result.stderr + str([webhook.received, snapshot(desk.out)])

    def test_a_run_shows_its_stages_and_figures_but_no_secret(self, desk, api, env, webhook):
        flags = "--as-of", "2024-05-02", "--limit", 1e-6, "--alert", webhook.url, "--json"
        result = run(HKC + desk.arguments("daily", *flags), with_login_in_url(env, LOGIN))
        assert result.returncode == 0, result.stderr
        assert webhook.titles == ["limit, 2024-05-03"]
        (artifact,) = [a for a in listed(api, "artifacts") if str(desk.out) in a["data"]]
        assert f"| hkc | 99% | {json.loads(result.stdout)[0]['var']:.3%} |" in artifact["data"]
        only = {"flow_runs": {"id": {"any_": [artifact["flow_run_id"]]}}}
        wait_until(lambda: len(listed(api, "task_runs", **only)) > len(STAGES))
        assert {task["name"] for task in listed(api, "task_runs", **only)} == {*STAGES, "alerts"}
        recorded = str([listed(api, kind) for kind in ("flow_runs", "logs", "artifacts")])
        assert "above its limit" in recorded
        assert Webhook.SECRET not in recorded + result.stderr

    def test_a_scheduled_run_fires_and_its_forecast_appears(self, api, env, tmp_path):
        desk = live_desk(tmp_path)
        command = HKC + desk.arguments("serve", "--cron", EVERY_FIVE_SECONDS)
        earliest = last_session()
        with started(command, tmp_path / "log", env) as process:
            wait_until(lambda: is_published(desk), process)
            family = descendants(process)
            process.terminate()
            assert process.wait(PATIENCE) == 0
        wait_until(lambda: all_gone(family))
        assert earliest <= desk.days[-1] <= last_session()
        config = {"config": str(desk.config)}
        (deployment,) = [d for d in listed(api, "deployments") if d["parameters"] == config]
        (schedule,) = deployment["schedules"]
        assert schedule["active"]
        assert not (tmp_path / "client" / "hkc-password").exists()
        assert schedule["schedule"]["timezone"] == "Europe/Berlin"

    def test_a_work_pool_runs_for_the_scheduled_time_not_the_clock(self, desk, api, env):
        desk.configure(calendar="XETR", model=["hkc"])
        api.post("work_pools/", json={"name": "hkc", "type": "process"}).raise_for_status()
        deploy = ["deploy", "--prefect-file", str(ROOT / "data" / "prefect.yaml"), "-n", "daily"]
        env |= {"HKC_CONFIG": str(desk.config), "PREFECT_CLI_PROMPT": "false"}
        result = run(PREFECT + deploy, env, cwd=desk.folder)
        assert result.returncode == 0, result.stdout + result.stderr
        deployment = api.get("deployments/name/hkc-daily/daily").json()
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2024-05-02T17:00:00Z"}}
        late = api.post(f"deployments/{deployment['id']}/create_flow_run", json={"state": state})
        # What a process worker starts for each run.
        result = run([*PREFECT, "flow-run", "execute", late.json()["id"]], env, cwd=desk.folder)
        assert result.returncode == 0, result.stdout + result.stderr
        assert desk.days == ["2024-05-02"]

    def test_a_server_that_is_down_is_one_message_and_an_alert(self, desk, home, webhook):
        with closed_port() as port:
            env = settings(home, PREFECT_API_URL=f"http://127.0.0.1:{port}/api")
            flags = "--as-of", "2024-05-02", "--alert", webhook.url
            result = run(HKC + desk.arguments("daily", *flags), env)
        assert result.returncode == 1
        assert re.fullmatch(r"Error: The Prefect server at \S+ does not answer.*\n", result.stderr)
        assert webhook.titles == ["failure, 2024-05-02"]


def with_login_in_url(env, login):
    url = env["PREFECT_API_URL"].replace("//", f"//{login}@")
    return {k: v for k, v in env.items() if "AUTH_STRING" not in k} | {"PREFECT_API_URL": url}


def listed(api, kind, **filters):
    return api.post(f"{kind}/filter", json=filters).raise_for_status().json()
