# LEAKLOC_API_KEY=... docker compose up --build
# With a Dask cluster: add LEAKLOC_SCHEDULER=tcp://scheduler:8786 and --profile cluster.

x-image: &image
  image: leakloc:local
  pull_policy: never
  platform: linux/amd64
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# Dask runs any code that it is sent, so its containers publish no port and have no way out.
x-dask: &dask
  <<: *image
  profiles: [cluster]
  networks: [cluster]
  healthcheck:
    disable: true

services:
  leakloc:
    <<: *image
    build: .
    environment:
      LEAKLOC_API_KEY: ${LEAKLOC_API_KEY:?set LEAKLOC_API_KEY to a long random text}
      LEAKLOC_READ_ONLY_KEY: ${LEAKLOC_READ_ONLY_KEY:-}
      LEAKLOC_WEBHOOK: ${LEAKLOC_WEBHOOK:-}
      LEAKLOC_WEBHOOK_EVENTS: ${LEAKLOC_WEBHOOK_EVENTS:-}
      LEAKLOC_ROOT_PATH: ${LEAKLOC_ROOT_PATH:-}
      LEAKLOC_SCHEDULER: ${LEAKLOC_SCHEDULER:-}
      LEAKLOC_TILES: ${LEAKLOC_TILES:-}
      LEAKLOC_TILES_ATTRIBUTION: ${LEAKLOC_TILES_ATTRIBUTION:-}
      LEAKLOC_TILES_MAX_ZOOM: ${LEAKLOC_TILES_MAX_ZOOM:-19}
    ports:
      - "${LEAKLOC_PUBLISH:-127.0.0.1:8000}:8000"
    volumes:
      - models:/models
    networks: [default, cluster]

  scheduler:
    <<: *dask
    command: [dask, scheduler, --port, "8786", --no-dashboard]

  worker:
    <<: *dask
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    depends_on: [scheduler]
    deploy:
      replicas: 2

networks:
  cluster:
    internal: true

volumes:
  models:
