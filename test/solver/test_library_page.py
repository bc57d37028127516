import re

from support.robots import PROJECT


def test_the_examples_run_as_typed(monkeypatch, capsys):
    monkeypatch.chdir(PROJECT)
    page = (PROJECT / "docs/library.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    output = capsys.readouterr().out
    assert output.startswith("True solved") and output.endswith("1.0 (1000, 6)\n1.0\n")
