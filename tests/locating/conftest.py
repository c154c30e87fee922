from service_support import estate_folder  # noqa: F401
