from service_support import browser, estate_folder, page, receiver, server, start_server  # noqa: F401
