# WNTR ships no EPANET library for ARM Linux, so the image is amd64 on every host.
ARG PLATFORM=linux/amd64

FROM --platform=${PLATFORM} python:3.11-slim-bookworm AS build
# EXTRAS is a comma-separated list of the package's extras.
ARG EXTRAS=cluster,feeds
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY app app
COPY networks networks
RUN python -m venv /opt/leakloc && /opt/leakloc/bin/pip install --no-cache-dir ".[${EXTRAS}]"

FROM --platform=${PLATFORM} python:3.11-slim-bookworm
RUN useradd --create-home --uid 10001 leakloc && install -d -o leakloc -g leakloc /models /feed
COPY --from=build /opt/leakloc /opt/leakloc
ENV PATH=/opt/leakloc/bin:$PATH
USER 10001
WORKDIR /home/leakloc
VOLUME /models
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/health'); exit(c.getresponse().status != 200)"]
# This address needs LEAKLOC_API_KEY; without it the container stops and says so.
CMD ["leakloc", "serve", "--models", "/models", "--host", "0.0.0.0", "--port", "8000"]
