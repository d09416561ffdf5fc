from contextlib import ExitStack
from functools import cache, partial

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.support.desks import LibraryDesk, ServiceDesk
from tests.support.service import Service, database

threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
DATABASES = ["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)]


@pytest.fixture(scope="session")
def services(tmp_path_factory):
    """Starts one service for each kind of database, when a test first asks for it."""
    with ExitStack() as stack:

        @cache
        def start(kind):
            folder = tmp_path_factory.mktemp(kind)
            return stack.enter_context(Service(stack.enter_context(database(kind, folder)), folder))

        yield start


@pytest.fixture(params=DATABASES)
def service(request, services):
    return services(request.param)


@pytest.fixture
def api(services):
    """For tests that do not depend on the kind of database."""
    return services("sqlite")


@pytest.fixture(params=DATABASES)
def variables(request, tmp_path):
    """An empty database, for tests that start their own processes."""
    with database(request.param, tmp_path) as found:
        yield found


@pytest.fixture(params=["service", "library"])
def desk(request, services):
    """Opens a book in the service, and then in the library, which must give the same numbers and refusals."""
    return partial(ServiceDesk, services("sqlite")) if request.param == "service" else LibraryDesk
