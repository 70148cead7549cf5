"""Named users, their roles and logins, and TLS."""

import json
import ssl

import pytest
import trustme
from click.testing import CliRunner
from fastapi import HTTPException
from playwright.async_api import expect

from branchline.cli import cli
from branchline.dashboard import logins
from branchline.dashboard.users import load_users
from branchline.examples import CONFIGS
from pta_mpc.model.errors import InputError
from tests.branchline.dashboard.conftest import PATIENCE

IDLE = CONFIGS / "paint-shop-idle.yaml"
PASSWORD, TOKEN = "tür und tor", "a-long-enough-token"
OPERATOR = "<b>operator-1</b>"


def users(*arguments, password=PASSWORD):
    return CliRunner().invoke(cli, ["users", *map(str, arguments)], f"{password}\n", catch_exceptions=False)


@pytest.fixture
def file(tmp_path):
    users("add", tmp_path / "users.json", OPERATOR, "--role", "operator")
    users("add", tmp_path / "users.json", "viewer-1")
    return tmp_path / "users.json"


@pytest.fixture
def authority(tmp_path):
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "server.crt")
    issued.private_key_pem.write_to_path(tmp_path / "server.key")
    authority.private_key_pem.write_to_path(tmp_path / "other.key")
    return authority


def log_in(run, name):
    return {"Authorization": f"Bearer {run.post('login', name=name, password=PASSWORD).json()['token']}"}


def test_the_command_keeps_a_private_file_without_passwords(file):
    assert json.loads(file.read_text())["version"] == 1
    assert PASSWORD not in file.read_text() and file.stat().st_mode & 0o077 == 0
    file.chmod(0o640)
    users("add", file, OPERATOR, password="another password")
    users("remove", file, "viewer-1")
    assert json.loads(users("list", file, "--json").output)["users"] == [
        {"name": OPERATOR, "role": "operator"}
    ]
    assert (
        load_users(file)[OPERATOR].has_password("another password") and file.stat().st_mode & 0o777 == 0o640
    )

    before = file.read_text()
    for arguments, password, cause in (
        (("add", file, "viewer-2"), "short", "8 to 1000 characters"),
        (("add", file, "Token"), PASSWORD, "is kept for"),
        (("add", file, "a\nb"), PASSWORD, "control character"),
        (("remove", file, "<b>operator-2</b>"), PASSWORD, "did you mean"),
    ):
        with pytest.raises(InputError, match=cause):
            users(*arguments, password=password)
    assert file.read_text() == before
    for old, new, cause in (
        ('"version": 1', '"version": 2', "version 1"),
        ("$argon2id", "x", ":6.*no Argon2"),
    ):
        file.write_text(before.replace(old, new))
        with pytest.raises(InputError, match=cause):
            load_users(file)


def test_every_route_with_no_login_as_a_viewer_and_as_an_operator(branchline, file, monkeypatch):
    monkeypatch.setenv("BRANCHLINE_HTTP_TOKEN", TOKEN)
    run = branchline("simulate", IDLE, "--http", "0", "--paused", "--http-users", file).ready()
    viewer, operator = log_in(run, "viewer-1"), log_in(run, OPERATOR)
    holder = {"Authorization": f"Bearer {TOKEN}"}
    paths = run.http.get("openapi.json", headers=viewer).json()["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods]
    routes = [each for each in routes if each[1] not in ("/api/login", "/api/logout")]
    assert len(routes) > 20
    for method, path in (*routes, ("get", "/"), ("get", "/openapi.json")):
        nobody, stranger, *known = (
            run.http.request(method, path, json={} if method == "post" else None, headers=headers).status_code
            for headers in ({}, {"Authorization": "Bearer no"}, viewer, operator, holder)
        )
        assert nobody == stranger == 401, path
        assert known[1] == known[2] not in (401, 403, 500), path
        assert known[0] == (403 if method == "post" else known[1]), path
    assert run.post("logout").status_code == 401

    order = {"id": "p1", "start": "q1", "steps": ["q8"]}
    assert run.http.post("api/orders/submit", json=order, headers=operator).status_code == 200
    assert run.http.post("api/orders/cancel", json={"id": "p1"}, headers=holder).status_code == 200

    def role(headers):
        return run.http.get("api/session", headers=headers).json().get("role")

    users("role", file, OPERATOR, "viewer")
    assert role(operator) == role(viewer) == "viewer"
    assert run.http.post("api/logout", json={}, headers=viewer).status_code == 200
    users("add", file, OPERATOR, password="another password")
    assert role(operator) is role(viewer) is None
    viewer = log_in(run, "viewer-1")
    file.write_text("{")
    assert (role(viewer), role(holder)) == (None, "operator")
    assert PASSWORD not in run.log.read_text()


async def test_logins_expire_and_failures_are_limited(file, monkeypatch):
    monkeypatch.setattr(logins, "FAILURES_AT_ADDRESS", 6)
    monkeypatch.setattr(logins, "FAILURES_OF_NAME", 6)
    now = 0
    door = logins.Logins(file, 3600, lambda: now)

    async def attempt(name, password, address):
        try:
            return (await door.log_in(name, password, address)).token
        except HTTPException as refusal:
            return refusal.status_code

    assert [await attempt("viewer-1", "wrong", "a") for _ in range(6)] == [401] * 5 + [429]
    assert await attempt("viewer-1", PASSWORD, "a") == 429
    token = await attempt("viewer-1", PASSWORD, "b")
    assert [await attempt("nobody", PASSWORD, "a"), await attempt(OPERATOR, PASSWORD, "a")] == [401, 429]
    assert [await attempt("viewer-1", "wrong", "c"), await attempt("viewer-1", PASSWORD, "d")] == [401, 429]
    now = 3599
    assert door.find(token).name == door.find(await attempt("viewer-1", PASSWORD, "a")).name == "viewer-1"
    now = 3600
    assert door.find(token) is None


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--http-cert-file", "server.crt"), "its key"),
        (("--http-cert-file", "server.crt", "--http-key-file", "other.key"), "not this certificate's"),
        (("--http-key-file", "server.key"), "goes with"),
        (("--http-users", "absent.json"), "absent.json: no such file"),
    ],
)
def test_files_that_cannot_be_used(authority, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(cli, ["simulate", str(IDLE), "--http", "0", *flags], catch_exceptions=False)


async def test_a_viewer_and_an_operator_on_the_page_over_tls(branchline, page, file, authority):
    trust = ssl.create_default_context()
    authority.configure_trust(trust)
    tls = "--http-cert-file", "server.crt", "--http-key-file", "server.key"
    run = branchline("simulate", IDLE, "--http", "0", "--http-users", file, *tls).ready(verify=trust)
    assert run.url.startswith("https://") and run.http.get("api/frame", timeout=PATIENCE).status_code == 401

    async def enter(name, password):
        await page.get_by_label("Name", exact=True).fill(name)
        await page.get_by_label("Password").fill(password)
        await page.get_by_label("Password").press("Enter")

    await page.goto(run.url)
    await enter("viewer-1", "not the password")
    await expect(page.locator("#login-dialog .error")).to_have_text("the name or the password is wrong")
    await enter("viewer-1", PASSWORD)
    await expect(page.locator("#user")).to_contain_text("viewer-1 viewer")
    await page.locator(".station[data-id=q5]").click()
    await expect(page.locator("#detail h2")).to_have_text("q5")
    await expect(page.locator(".acts:visible, #toast:visible")).to_have_count(0)

    await page.get_by_role("button", name="Log out").click()
    await enter(OPERATOR, PASSWORD)
    await expect(page.locator("#user")).to_contain_text(f"{OPERATOR} operator")
    await expect(page.locator("#condition")).to_have_text("Simulation")
    await page.locator(".station[data-id=q5]").click()
    await expect(page.locator("#alarms")).to_contain_text("q5 down")

    users("remove", file, OPERATOR)
    await expect(page.locator("#login-dialog")).to_be_visible()
    await expect(page.locator(".station")).to_have_count(0)
