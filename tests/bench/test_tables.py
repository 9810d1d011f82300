from restore.bench.tables import by_method, mean, scoreboard
from restore.report.cells import text_table


def trial(problem, method, iterations, status="solved"):
    costs = {"iterations": iterations, "evaluations": 2 * iterations, "seconds": 1.0}
    return {"input": problem, "method": method, "status": status} | costs


RECORDS = [trial("p", "a", 10), trial("p", "b", 10), trial("q", "a", 2000), trial("q", "b", 3, "unsolved")]


def test_a_mean_never_hides_a_failure():
    assert mean(RECORDS[:3], "iterations") == 2020 / 3
    assert mean(RECORDS, "iterations") == "failed 1/4"
    assert mean(RECORDS[3:], "iterations") == "failed"


def test_giving_up_early_is_not_the_fewest_iterations():
    a, b = scoreboard(RECORDS, ["input"])
    assert (a["solved"], a["share"], a["fewest_iterations"], a["iterations"]) == ("2 of 2", 1, 1, 2010)
    assert (b["solved"], b["share"], b["fewest_iterations"], b["iterations"]) == ("1 of 2", 0.5, 0.5, 13)


def test_the_printed_table():
    assert text_table("Iterations", by_method(RECORDS, ["input"], "iterations", round)).splitlines() == [
        "Iterations",
        "input      a       b",
        "-----  -----  ------",
        "p         10      10",
        "q      2,000  failed",
    ]
