"""The flows on real Prefect servers. They share one database, which takes long to create."""

import json
import re
import signal
import socket
import sqlite3
import sys
from contextlib import closing, contextmanager, suppress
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
    descendants,
    environment,
    run,
    started,
    wait_until,
)

pytestmark = pytest.mark.slow

PREFECT = [sys.executable, "-m", "prefect"]
STAGES = ["market data", "margins", "PIT", "clusters", "copulas", "VaR"]
STAGES += ["publication", "tests", "report"]
EVERY_FIVE_SECONDS = "* * * * * */5"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """With a profile of the user's own, Prefect would start no server by itself."""
    folder = tmp_path_factory.mktemp("prefect")
    (folder / "profiles.toml").write_text('active = "mine"\n[profiles.mine]\n')
    return folder


@pytest.fixture
def live_desk(tmp_path):
    """Its prices reach past today, so that a run on the real clock finds its session."""
    desk = Desk(tmp_path, str(date.today() + timedelta(days=7)))
    desk.configure(calendar="XETR", model=["hkc"])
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

    def test_sigterm_ends_the_workers_and_the_server(self, desk, home, tmp_path):
        flags = "--days", 150, "--workers", 3, "--scenarios", 2**21
        command, log = HKC + desk.arguments("backtest", *flags), tmp_path / "log"
        with started(command, log, settings(home)) as process:
            wait_until(lambda: len(descendants(process)) >= 4, process)
            family = descendants(process)
            process.terminate()
            assert process.wait(PATIENCE) == 128 + signal.SIGTERM
        wait_until(lambda: all_gone(family))
        assert "Traceback" not in log.read_text()

    def test_serve_starts_a_server_that_schedules_and_stops_it(self, live_desk, home, tmp_path):
        flags = "--cron", f"0 19 1 {(date.today().month + 1) % 12 + 1} *", "--port", 0
        command, log = HKC + live_desk.arguments("serve", *flags), tmp_path / "log"
        with started(command, log, settings(home)) as process:
            ui = wait_until(lambda: re.search(r"UI: (http\S+)\n", log.read_text()), process)[1]
            assert ui.startswith("http://127.0.0.1:")
            with httpx.Client(base_url=ui, timeout=PATIENCE, trust_env=False) as client:
                assert client.get("ui-settings").json()["api_url"] == "/api"
                only = {"flow_runs": {"state": {"type": {"any_": ["SCHEDULED"]}}}}
                wait_until(lambda: listed(client, "api/flow_runs", **only), process)
            family = descendants(process)
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) == 128 + signal.SIGINT
        wait_until(lambda: all_gone(family))
        assert (home / "ui").is_dir()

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


@contextmanager
def closed_port():
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


class TestWithAConfiguredServer:
    @pytest.fixture(scope="class")
    @staticmethod
    def api(home):
        with closed_port() as port:
            url = f"http://127.0.0.1:{port}/api"
        command = [*PREFECT, "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"]
        env = settings(home, PREFECT_SERVER_ANALYTICS_ENABLED="false")
        with (
            started(command, home / "server.log", env) as server,
            httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False) as client,
        ):

            def answers():
                with suppress(httpx.TransportError):
                    return client.get("health").is_success

            wait_until(answers, server)
            yield client

    @pytest.fixture
    def env(self, api, tmp_path):
        url = str(api.base_url).rstrip("/")
        return settings(tmp_path / "client", PREFECT_API_URL=url)

    def test_a_run_shows_its_stages_and_figures_but_no_secret(self, desk, api, env, webhook):
        flags = "--as-of", "2024-05-02", "--limit", 1e-6, "--alert", webhook.url, "--json"
        result = run(HKC + desk.arguments("daily", *flags), env)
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

    def test_a_scheduled_run_fires_and_its_forecast_appears(self, live_desk, api, env, tmp_path):
        command = HKC + live_desk.arguments("serve", "--cron", EVERY_FIVE_SECONDS)
        earliest = last_session()
        with started(command, tmp_path / "log", env) as process:
            wait_until(lambda: is_published(live_desk), process)
            family = descendants(process)
            process.terminate()
            assert process.wait(PATIENCE) == 0
        wait_until(lambda: all_gone(family))
        assert earliest <= live_desk.days[-1] <= last_session()
        config = {"config": str(live_desk.config)}
        (deployment,) = [d for d in listed(api, "deployments") if d["parameters"] == config]
        (schedule,) = deployment["schedules"]
        assert schedule["active"]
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


def listed(api, kind, **filters):
    return api.post(f"{kind}/filter", json=filters).raise_for_status().json()
