"""pytest-redis, with Sherd behind a link named redis-server. Run it with --redis-exec."""

import pytest
from pytest_redis import factories

guarded_proc = factories.redis_proc(password="secret", db_count=2)
guarded = factories.redisdb("guarded_proc", dbnum=1, decode=True)


@pytest.mark.parametrize("attempt", range(2))
def test_each_test_gets_an_empty_sherd(redisdb, attempt):
    assert redisdb.info("server")["server_name"] == "sherd"
    assert redisdb.rpush("jobs", attempt) == 1


def test_options_reach_the_server(guarded):
    assert guarded.config_get("databases", "requirepass") == {
        "databases": "2",
        "requirepass": "secret",
    }
    assert guarded.client_info()["db"] == 1
