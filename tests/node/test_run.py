"""`maxgossip run`, with real processes."""

import json
import signal

import pytest

from maxgossip import Agent, Coordinator
from tests.node.replicas import free_addresses, lines
from tests.node.support import FREE, get_status, maxgossip, request, until

pytestmark = pytest.mark.cluster


@pytest.fixture
async def hub():
    async with Coordinator(FREE) as coordinator:
        yield f"--coordinator={coordinator.address}"


async def peer_flag(replica):
    return f"--peer={(await replica.logs('started'))['address']}"


async def has_settled(replica):
    """Time enough to stand for election: it is ready, and has since written two status lines."""
    await until(lambda: sum(line["ready"] for line in replica.logged("status")) > 2)


async def test_one_job_at_a_time_through_restarts_a_newcomer_a_stop_and_a_kill(replicas, hub):
    def start(name, value):
        return replicas.run(name, hub, f"--value={value}")

    running = {value: start(f"first-{value}", value) for value in (1, 2, 3)}
    await replicas.works(running[3])
    cold_start = len(replicas.turns())

    for value in running:
        await running[value].stop()
        assert replicas.alive(running[value].name) == []
        if value == 3:
            await replicas.works(running[2])
        running[value] = start(f"second-{value}", value)
        await running[value].logs("ready")
    await replicas.works(running[3])

    newcomer = start("newcomer", 4)
    await replicas.works(newcomer)
    assert replicas.jobs("second-3") == []

    await newcomer.stop()
    await replicas.works(running[3])

    running[3].kill()
    await replicas.works(running[2])
    await until(lambda: not replicas.alive("second-3"))

    await running[1].stop()
    await running[2].stop()
    assert replicas.alive() == []
    assert replicas.turns()[cold_start:] == [
        "second-2",
        "second-3",
        "newcomer",
        "second-3",
        "second-2",
    ]


async def test_three_with_one_command_line_need_no_coordinator(replicas):
    addresses = free_addresses(3)
    peers = [f"--peer={address}" for address in addresses]
    left = {at: replicas.run(at, *peers, bind=at) for at in addresses}
    assert len({tuple(replica.args) for replica in left.values()}) == 1
    for replica in left.values():
        await replica.logs("ready")
    for end in (signal.SIGKILL, signal.SIGTERM, signal.SIGTERM):
        await until(lambda: set(replicas.turns()) & set(left))
        leader = left.pop(replicas.turns()[-1])
        leader.send_signal(end)
        await leader.exit_code()
    assert sorted(replicas.turns()) == sorted(addresses)
    assert replicas.alive() == []


async def test_peers_with_no_fixed_port_are_warned_of(replicas, deaf_address):
    lost = replicas.run("lost", f"--peer={deaf_address}", bind="")
    assert "--bind" in (await lost.logs("no_fixed_port"))["hint"]


@pytest.mark.parametrize(("ending", "code"), [("exit 0", 0), ("exit 7", 7), ("kill -9 $$", 137)])
async def test_a_command_that_ends_by_itself_ends_run_with_its_code(ending, code, replicas):
    replica = replicas.run("a", job=("sh", "-c", f"sleep 600 & {ending}"))
    assert await replica.exit_code() == code
    assert [line["code"] for line in replica.logged("job_ended")] == [code]
    assert replica.logged("left") and replicas.alive() == []


async def test_output_passes_through_and_logs_go_to_standard_error(replicas):
    script = 'printf "%s\\n" "$@"; echo trouble >&2'
    replica = replicas.run("a", job=("sh", "-c", script, "sh", "--value", "two words", "$HOME"))
    assert await replica.exit_code() == 0
    assert lines(replica.out) == ["--value", "two words", "$HOME"]
    said = lines(replica.err)
    said.remove("trouble")
    events = [json.loads(line)["event"] for line in said]
    assert events[0] == "started" and events[-1] == "left"


async def test_a_command_that_ignores_sigterm_is_killed_before_the_handover(replicas):
    deaf = """trap '' TERM; while :; do echo "deaf $$" >> "$FOLDER/lines"; sleep 0.005; done"""
    old = replicas.run("deaf", "--value=2", "--grace=0.5", job=("sh", "-c", deaf))
    await replicas.works(old)
    heir = replicas.run("heir", await peer_flag(old))
    await heir.logs("ready")
    await old.stop()
    await replicas.works(heir)
    assert replicas.turns() == ["deaf", "heir"] and replicas.alive("deaf") == []
    assert [(line["code"], line["killed"]) for line in old.logged("job_ended")] == [(137, True)]


async def test_a_stopped_command_is_woken_to_clean_up(replicas):
    job = ("sh", "-c", "trap 'exit 5' TERM; kill -STOP $$")
    replica = replicas.run("a", "--grace=600", job=job)
    await until(lambda: any(each.status() == "stopped" for each in replicas.alive()))
    await replica.stop()
    assert [(line["code"], line["killed"]) for line in replica.logged("job_ended")] == [(5, False)]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("no-such-command", "it is not on the PATH"),
        ("./missing", "there is no such file"),
        ("./plain", "it is not an executable file"),
        ("sleep 5", "give its words unquoted"),
    ],
)
async def test_a_command_that_cannot_be_run_is_refused_at_once(command, cause, tmp_path):
    (tmp_path / "plain").touch()
    command = command.replace("./", f"{tmp_path}/")
    code, out, err = await maxgossip("run", "--value=none", "--", command)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert f"cannot run {command!r}: {cause}" in err


@pytest.mark.parametrize(("text", "code"), [("#!/no/such/shell\n", 127), ("echo no hash\n", 126)])
async def test_a_command_that_fails_to_start_gives_up_the_role(text, code, replicas, tmp_path):
    script = tmp_path / "script"
    script.write_text(text)
    script.chmod(0o755)
    replica = replicas.run("a", job=[script])
    assert await replica.exit_code() == code
    assert f"cannot run '{script}'" in lines(replica.err)[-1]
    assert replica.logged("left") and replicas.alive() == []


async def test_with_a_wrong_coordinator_port_it_never_leads(replicas, deaf_address):
    replica = replicas.run("a", f"--coordinator={deaf_address}", "--status-interval=0.1")
    assert "no coordinator answers" in (await replica.logs("not_ready"))["hint"]
    seen = len(replica.logged("status"))
    await until(lambda: len(replica.logged("status")) > seen + 3)
    await replica.stop()
    assert (replica.logged("leading"), replicas.turns()) == ([], [])


async def test_three_failed_checks_hand_the_job_over_until_the_check_passes(replicas, tmp_path):
    check = 'if [ -e "$FOLDER/sick" ]; then echo >> "$FOLDER/failed"; exit 1; fi; echo 9'
    sick = replicas.run("sick", f"--value-command={check}", "--value-interval=0.05")
    await replicas.works(sick)
    well = replicas.run("well", await peer_flag(sick))
    await well.logs("ready")
    (tmp_path / "sick").touch()
    assert (await sick.logs("stopped_leading"))["reason"] == "no_value"
    assert len(lines(tmp_path / "failed")) >= 3
    await replicas.works(well)
    (tmp_path / "sick").unlink()
    await replicas.works(sick)
    assert replicas.turns() == ["sick", "well", "sick"]


async def test_a_leader_gives_way_only_beyond_the_margin(replicas):
    old = replicas.run("old", "--value=10", "--margin=5")
    await replicas.works(old)
    flags = ("--value=15", "--margin=5", "--status-interval=0.1", f"--http={FREE}")
    new = replicas.run("new", await peer_flag(old), *flags)
    await has_settled(new)
    http = (await new.logs("started"))["http"]
    status = await get_status(http)
    assert (status["holder"], status["leader"], replicas.turns()) == ("new", "old", ["old"])
    await request(http, "PUT", "/value", data="16")
    await replicas.works(new)
    assert [line["reason"] for line in old.logged("stopped_leading")] == ["outranked"]


async def test_a_leader_needs_min_agents_to_start_and_to_go_on(replicas):
    flags = ("--min-agents=2", "--status-interval=0.1", "--failure-timeout=0.3", "--lease=3")
    replica = replicas.run("a", *flags)
    await has_settled(replica)
    assert (await replica.logs("waiting"))["reason"] == "too_few_agents"
    assert replicas.turns() == []
    address = (await replica.logs("started"))["address"]
    async with Agent(None, peers=address, algorithm="watch", interval=0.05, lease=3, min_agents=2):
        await replicas.works(replica)
    await until(lambda: len(replica.logged("job_ended")) == len(replica.logged("job_started")))
    assert replica.logged("stopped_leading")[-1]["reason"] == "too_few_agents"
    await until(lambda: not replicas.jobs())
