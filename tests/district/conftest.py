from monitor_support import model  # noqa: F401
from service_support import browser, estate_folder, receiver, server, start_server  # noqa: F401
from utility_support import ran_sample  # noqa: F401
