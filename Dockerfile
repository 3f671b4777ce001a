# docker build --target cpu -t volkern:cpu .
# docker build --target cuda -t volkern:cuda .
#
# BASE needs apt and Python 3.11 or later. The CUDA libraries come as wheels, and the driver from
# the host, so one base serves both targets.
ARG BASE=python:3.12-slim-bookworm

FROM ${BASE} AS build
# For a package index behind a private certificate authority.
ARG PIP_CERT
# hadolint ignore=DL3008
RUN apt-get update \
 && apt-get install -y --no-install-recommends g++ \
 && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY . .
RUN python3 -m venv /opt/volkern \
 && /opt/volkern/bin/pip install --no-cache-dir --constraint constraints.txt ".[arrow,cluster]"

FROM build AS build-cuda
ARG PIP_CERT
# cuda12 for drivers older than 580.
ARG CUDA_EXTRA=cuda13
RUN /opt/volkern/bin/pip install --no-cache-dir --constraint "constraints-${CUDA_EXTRA}.txt" \
      ".[${CUDA_EXTRA}]"

FROM ${BASE} AS runtime
RUN useradd --system --uid 10001 --create-home --home-dir /data volkern
# Inside a container it must listen on every interface, so it needs VOLKERN_API_KEYS, or
# VOLKERN_ALLOW_NO_KEYS=1 with the port published on 127.0.0.1 alone.
ENV PATH=/opt/volkern/bin:$PATH \
    VOLKERN_HOST=0.0.0.0 \
    VOLKERN_PORT=8000 \
    VOLKERN_DATA_DIR=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
  CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['VOLKERN_PORT'])); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["volkern"]
CMD ["serve"]

FROM runtime AS cuda
COPY --from=build-cuda /opt/volkern /opt/volkern
# Without a GPU this image stops with an error, rather than run slowly.
ENV VOLKERN_BACKEND=cuda \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility

FROM runtime AS cpu
COPY --from=build /opt/volkern /opt/volkern
ENV VOLKERN_BACKEND=cpu
