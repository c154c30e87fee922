from service_support import browser, estate_folder, page, server, start_server  # noqa: F401
