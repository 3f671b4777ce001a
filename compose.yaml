# VOLKERN_API_KEYS=KEY docker compose --profile cpu up     (or gpu, or cluster)
# docs/operations.md explains each profile.

x-server: &server
  ports: ["127.0.0.1:8000:8000"]
  volumes: ["data:/data"]
  restart: unless-stopped
  stop_grace_period: 30s # past VOLKERN_DRAIN_SECONDS
  environment: &keys
    VOLKERN_API_KEYS: ${VOLKERN_API_KEYS:?Set it to one key or several}

x-dask: &dask
  profiles: [cluster]
  build: { context: ., target: cpu }
  entrypoint: [dask]
  networks: [cluster]
  healthcheck: { disable: true }
  restart: unless-stopped

services:
  cpu:
    <<: *server
    profiles: [cpu]
    build: { context: ., target: cpu }

  gpu:
    <<: *server
    profiles: [gpu]
    build: { context: ., target: cuda }
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, count: 1, capabilities: [gpu] }]

  front:
    <<: *server
    profiles: [cluster]
    build: { context: ., target: cpu }
    networks: [default, cluster]
    depends_on: [scheduler]
    environment:
      <<: *keys
      VOLKERN_SCHEDULER: tcp://scheduler:8786

  scheduler:
    <<: *dask
    command: [scheduler, --no-dashboard]

  worker:
    <<: *dask
    command: [worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    depends_on: [scheduler]
    deploy: { replicas: 2 }

networks:
  cluster:
    internal: true # whoever reaches a scheduler can run code on its workers

volumes:
  data:
