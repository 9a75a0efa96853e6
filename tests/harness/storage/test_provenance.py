from harness.storage import provenance


def test_a_worker_with_other_code_or_libraries_is_told_apart():
    code, versions = provenance.code_digest(), provenance.versions()
    assert not provenance.differences(code, versions | {"python": "3.0"})
    assert "not 1.0; other misspecbench code" in provenance.differences("x", {"numpy": "1.0"})
