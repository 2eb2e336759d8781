import threading

from cachetap.components.support.background_queue import BackgroundQueue
from cachetap.components.support.subprocess_runner import run_command


def test_arguments_pass_through_no_shell(tmp_path):
    assert run_command(["touch", f"{tmp_path}/a; b $HOME"], 5) is None
    assert [path.name for path in tmp_path.iterdir()] == ["a; b $HOME"]


def test_a_failure_quotes_the_command():
    failure = run_command(["sh", "-c", 'cat >&2; echo " $WORD" >&2; exit 4'], 5, b"no", {"WORD": "luck"})
    assert failure == "sh exited with status 4: no luck"


def test_a_missing_program_is_a_failure(tmp_path):
    assert run_command([f"{tmp_path}/absent"], 5).endswith("cannot be run: No such file or directory")


def test_a_slow_command_is_killed_though_it_reads_nothing():
    assert run_command(["sleep", "20"], 0.05, bytes(1 << 20)) == "sleep did not finish in 0.05 s"
    assert run_command(["sleep", "20"], 20, is_cancelled=lambda: True) == "sleep was stopped"


def test_a_full_queue_drops_the_oldest_job_and_survives_an_exception():
    began, may_end = threading.Event(), threading.Event()

    def work(job):
        began.set()
        may_end.wait(5)
        return f"{1 / job}"

    queue = BackgroundQueue("test", work, max_waiting=2)
    queue.submit(0)
    began.wait(5)
    assert [queue.submit(job) for job in (1, 2, 4)] == [True, True, False]
    may_end.set()
    assert queue.drain(5)
    assert list(queue.results()) == [(0, "it raised ZeroDivisionError"), (2, "0.5"), (4, "0.25")]
    assert queue.close() == 0
