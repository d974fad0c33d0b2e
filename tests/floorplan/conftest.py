import pytest

from bldgctl.floorplan.formats import ocr


@pytest.fixture(autouse=True)
def no_ocr(request, monkeypatch):
    """Reading a picture's text takes seconds, so only the tests that ask for `with_ocr` do it."""
    if "with_ocr" not in request.fixturenames:
        monkeypatch.setattr(ocr, "available", lambda: False)


@pytest.fixture
def with_ocr():
    if not ocr.available():
        pytest.skip("needs the ocr extra")
