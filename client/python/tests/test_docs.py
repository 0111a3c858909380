import re

import pytest


@pytest.mark.parametrize("page", ["python.md", "migrating.md", "smoothing.md"])
def test_the_snippets_run(server, docs, page, tmp_path, monkeypatch):
    """A page's snippets form one program, in which a block marked `# FILE.yaml` is that file."""
    monkeypatch.chdir(tmp_path)
    text = (docs / page).read_text(encoding="utf-8")
    for name, content in re.findall(r"```yaml\n# (\S+)\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(content)
    program = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    assert program.count("Client(") == program.count('Client("127.0.0.1:50051"') > 0
    exec(compile(program.replace("127.0.0.1:50051", server.address), page, "exec"), {})  # noqa: S102
