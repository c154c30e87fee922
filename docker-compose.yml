# LEAKLOC_API_KEY=... docker compose up --build
# With a Dask cluster: add LEAKLOC_SCHEDULER=tcp://scheduler:8786 and --profile cluster.
# With a broker and a collector: add LEAKLOC_FEED_PASSWORD=... and --profile feed.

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
      LEAKLOC_REACH_M: ${LEAKLOC_REACH_M:-}
      LEAKLOC_JOBS: ${LEAKLOC_JOBS:-}
      LEAKLOC_SCHEDULER: ${LEAKLOC_SCHEDULER:-}
      LEAKLOC_TILES: ${LEAKLOC_TILES:-}
      LEAKLOC_TILES_ATTRIBUTION: ${LEAKLOC_TILES_ATTRIBUTION:-}
      LEAKLOC_TILES_MAX_ZOOM: ${LEAKLOC_TILES_MAX_ZOOM:-19}
    ports:
      - "${LEAKLOC_PUBLISH:-127.0.0.1:8000}:8000"
    volumes:
      - models:/models
    networks: [default, cluster]

  broker:
    image: eclipse-mosquitto:2
    profiles: [feed]
    init: true
    restart: unless-stopped
    user: mosquitto
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment: &login
      LEAKLOC_FEED_USER: ${LEAKLOC_FEED_USER:-leakloc}
      LEAKLOC_FEED_PASSWORD: ${LEAKLOC_FEED_PASSWORD:-}
    working_dir: /mosquitto/data
    # By default Mosquitto keeps 1,000 messages for a collector that is away, and saves them twice an hour.
    command:
      - sh
      - -ec
      - |
        : "$${LEAKLOC_FEED_PASSWORD:?set it to a long random text}"
        umask 077
        printf '%s:%s\n' "$$LEAKLOC_FEED_USER" "$$LEAKLOC_FEED_PASSWORD" > passwords
        mosquitto_passwd -U passwords
        printf '%s\n' 'listener 1883' 'password_file passwords' 'persistence true' 'autosave_interval 10' \
          'max_queued_messages 1000000' > mosquitto.conf
        exec mosquitto -c mosquitto.conf
    ports:
      - "${LEAKLOC_PUBLISH_BROKER:-127.0.0.1:1883}:1883"
    volumes:
      - broker:/mosquitto/data

  collector:
    <<: *image
    profiles: [feed]
    command:
      - leakloc
      - feed
      - ${LEAKLOC_FEED_SOURCE:-mqtt://broker/#}
      - --district=*
      - --service=http://leakloc:8000
      - --state=/feed
    environment:
      <<: *login
      LEAKLOC_API_KEY: ${LEAKLOC_API_KEY}
      LEAKLOC_FEED_CA_FILE: ${LEAKLOC_FEED_CA_FILE:-}
      LEAKLOC_FEED_CERT_FILE: ${LEAKLOC_FEED_CERT_FILE:-}
      LEAKLOC_FEED_GOOD_QUALITY: ${LEAKLOC_FEED_GOOD_QUALITY:-}
      LEAKLOC_FEED_LIMIT: ${LEAKLOC_FEED_LIMIT:-}
      LEAKLOC_FEED_LOOK_BACK_DAYS: ${LEAKLOC_FEED_LOOK_BACK_DAYS:-}
      TZ: ${TZ:-UTC}
    depends_on: [leakloc, broker]
    healthcheck:
      disable: true
    volumes:
      - feed:/feed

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
  broker:
  feed:
