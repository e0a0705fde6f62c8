import shutil

from wardbeat.engine import Host
from wardbeat.models import vf, weights


def test_a_version_names_the_weights(tmp_path, monkeypatch):
    version = Host().detectors["vf_vt"].version
    shutil.copytree(vf.MODEL.parent, tmp_path / "vf")
    monkeypatch.setattr(weights, "__file__", str(tmp_path / "weights.py"))
    assert version.endswith(weights.fingerprint("vf"))
    (tmp_path / "vf" / vf.MODEL.name).write_bytes(b"retrained")
    assert not version.endswith(weights.fingerprint("vf"))
