import re
import shlex
import subprocess

import pytest

from appf._binary import binary


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("name", ["python.md", "migrating.md", "smoothing.md", "noise.md"])
def test_the_snippets_run(server, docs, name, tmp_path, monkeypatch):
    """A page's snippets form one program. A block marked `# FILE.yaml` is that file, and `appf simulate` makes logs."""
    monkeypatch.chdir(tmp_path)
    for block in blocks(docs / name, "yaml"):
        (tmp_path / block.split()[1]).write_text(block)
    for arguments, log in re.findall(r"^appf (simulate .*) > (.*)", "".join(blocks(docs / name, "sh")), re.MULTILINE):
        (tmp_path / log).write_bytes(subprocess.check_output([binary(), *shlex.split(arguments)]))
    program = "\n".join(blocks(docs / name, "python"))
    assert "import appf" in program
    assert program.count("Client(") == program.count('Client("127.0.0.1:50051"')
    exec(compile(program.replace("127.0.0.1:50051", server.address), name, "exec"), {})  # noqa: S102


def test_the_readme_prints_what_it_shows(docs, capsys):
    readme = docs.parent / "README.md"
    exec(blocks(readme, "python")[0], {})  # noqa: S102
    assert capsys.readouterr().out == blocks(readme, "text")[0]
