import re

import appf


def test_the_manual_follows_two_targets_and_sends_empty_scans(server, docs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (docs / "targets.md").read_text(encoding="utf-8")
    (tmp_path / "targets.yaml").write_text(re.findall(r"```yaml\n(.*?)```", text, re.DOTALL)[0])
    program, names = re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0], {}
    exec(program.replace("127.0.0.1:50051", server.address), names)  # noqa: S102
    *_, seen, missed = names["estimates"]
    assert [target.id for target in seen.scene.targets] == [1, 2]
    assert {(a.detection, a.target) for a in seen.scene.associations} == {(0, 1), (1, 2)}
    assert missed.status == "accepted"
    assert missed.scene.targets[0].existence < 0.95
    assert list(appf.to_frame([seen])["id"]) == [1, 2]
