import hashlib
import random
import time
from email.utils import formatdate

import pytest

from bldgctl.errors import InputError
from bldgctl.recipes.download import download

CONTENT = random.Random(0).randbytes(1 << 19)
DIGEST = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def url(server):
    server.files["a.bin"] = CONTENT
    return f"{server.url}/a.bin"


def interrupt(server, url, digest):
    server.cut_after, server.fails_after_one = 1 << 17, True
    with pytest.raises(InputError, match=r"503.*resumes"):
        download(url, digest)
    server.cut_after, server.fails_after_one, server.down = None, False, False
    server.requests.clear()


@pytest.mark.parametrize("digest", [DIGEST, None])
def test_the_second_download_comes_from_the_cache(server, url, digest):
    assert download(url, digest).read_bytes() == download(url, digest).read_bytes() == CONTENT
    assert len(server.requests) == 1


def test_dropped_connections_are_resumed(server, url):
    server.cut_after = 1 << 17
    assert download(url, DIGEST).read_bytes() == CONTENT
    assert [asked for _, asked in server.requests] == [
        None,
        "bytes=131072-",
        "bytes=262144-",
        "bytes=393216-",
    ]


def test_a_later_run_resumes(server, url):
    interrupt(server, url, DIGEST)
    assert download(url, DIGEST).read_bytes() == CONTENT
    assert server.requests == [("/a.bin", "bytes=131072-")]


def test_a_server_without_ranges_starts_again(server, url):
    interrupt(server, url, None)
    server.ranges = False
    assert download(url).read_bytes() == CONTENT


def test_a_file_that_changed_on_the_server_is_not_spliced(server, url):
    interrupt(server, url, None)
    server.files["a.bin"] = CONTENT[::-1]
    assert download(url).read_bytes() == CONTENT[::-1]


@pytest.mark.parametrize("junk", [b"junk", CONTENT + b"junk"], ids=["short", "long"])
def test_a_damaged_partial_file_is_replaced(server, url, tmp_path, junk):
    interrupt(server, url, DIGEST)
    next(tmp_path.glob("cache/*/*.part")).write_bytes(junk)
    assert download(url, DIGEST).read_bytes() == CONTENT


def test_a_damaged_cache_is_replaced(url):
    download(url, DIGEST).write_bytes(b"junk")
    assert download(url, DIGEST).read_bytes() == CONTENT


def test_a_wrong_checksum_keeps_nothing(url, tmp_path):
    with pytest.raises(InputError, match="checksum"):
        download(url, "0" * 64)
    assert not list(tmp_path.glob("cache/*/a.bin*"))


def test_a_server_that_never_finishes_is_given_up(server, url):
    server.cut_after, server.ranges = 1 << 17, False
    with pytest.raises(InputError, match="--from DIR"):
        download(url)


def test_an_unusable_cache_names_the_setting(url, tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.raises(InputError, match="BLDGCTL_CACHE"):
        download(url)


def test_tries_wait_longer_and_longer_or_as_long_as_the_server_asks(server, url, waits):
    server.refusals = [
        (503, ""),
        (500, "soon"),
        (429, "30"),
        (503, formatdate(time.time() + 60, usegmt=True)),
    ]
    assert download(url, DIGEST).read_bytes() == CONTENT
    assert waits == [1, 2, 30, pytest.approx(55, abs=5)]


@pytest.mark.parametrize("refusal", [(403, ""), (503, "86400")])
def test_a_refusal_that_will_last_is_not_waited_for(server, url, waits, refusal):
    server.refusals = [refusal]
    with pytest.raises(InputError, match=str(refusal[0])):
        download(url)
    assert not waits
