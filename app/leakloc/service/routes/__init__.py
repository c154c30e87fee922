"""The HTTP side: each group of routes, the shapes of requests and answers, and the middleware."""
