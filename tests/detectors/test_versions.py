from wardbeat.engine import Host, weights_fingerprint
from wardbeat.models import vf


def test_a_version_names_the_weights(tmp_path):
    version = Host().detectors["vf_vt"].version
    copy = tmp_path / "vf.onnx"
    copy.write_bytes(vf.MODEL.path.read_bytes())
    assert version.endswith(weights_fingerprint(copy))
    copy.write_bytes(b"retrained")
    assert not version.endswith(weights_fingerprint(copy))
