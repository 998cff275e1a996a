"""A long compilation shows its progress, and a short one is silent."""

from ofcs_ros.steering.progress import Progress


def test_it_speaks_every_few_seconds_of_one_compilation(capsys):
    progress = Progress()
    for name in "abcd":
        progress.expect(name)
    for name, now in [
        ("a", 100),
        ("numba's own", 102),
        ("a", 104),
        ("b", 106),
        ("c", 107),
        ("d", 900),
    ]:
        progress.compiling(name, now)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith("2 of at most 4")
