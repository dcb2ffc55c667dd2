# Build from the repository's root: docker build -f docker/Dockerfile -t karma-stream .
ARG BASE=python:3.12-slim
FROM $BASE AS build
COPY pyproject.toml README.md LICENSE /src/
COPY karma_stream /src/karma_stream
RUN python -m venv /opt/karma && /opt/karma/bin/pip install --no-cache-dir "/src[avro,aws]"

FROM $BASE
COPY --from=build /opt/karma /opt/karma
RUN useradd --create-home --uid 10001 karma
USER 10001
WORKDIR /home/karma
# Inside a container, loopback would be out of reach of probes and Prometheus.
ENV PATH=/opt/karma/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba \
    KARMA_STREAM_HTTP=0.0.0.0:9464
EXPOSE 9464
HEALTHCHECK --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/healthz')"]
ENTRYPOINT ["karma-stream"]
CMD ["serve"]
