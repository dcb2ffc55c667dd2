# Build from the repository's root: docker build -f docker/Dockerfile -t karma-stream .
ARG BASE=python:3.12-slim

FROM $BASE AS build
COPY pyproject.toml README.md LICENSE /src/
COPY karma_stream /src/karma_stream
RUN python -m venv /opt/karma && /opt/karma/bin/pip install --no-cache-dir "/src[avro,aws]"
COPY docker/launch.py /opt/karma/bin/karma-stream
COPY docker/health.py /opt/karma/
COPY docker/warm_up.py /src/
ENV PATH=/opt/karma/bin:$PATH
# The container may run as any user, and some of the cache's files are made private.
RUN chmod 755 /opt/karma/bin/karma-stream \
    && NUMBA_CACHE_DIR=/opt/karma/kernels python /src/warm_up.py \
    && chmod -R a+rX /opt/karma/kernels /opt/karma/health.py

FROM $BASE
COPY --from=build /opt/karma /opt/karma
# A user id that the image does not know is given group 0, which may therefore write here too.
RUN useradd --uid 10001 karma && install -d -o karma -g 0 -m 775 /home/karma
USER 10001
WORKDIR /home/karma
# Inside a container, loopback would be out of reach of probes and Prometheus.
ENV PATH=/opt/karma/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba \
    KARMA_STREAM_HTTP=0.0.0.0:9464
EXPOSE 9464
HEALTHCHECK --start-period=60s CMD ["python", "/opt/karma/health.py"]
ENTRYPOINT ["karma-stream"]
CMD ["serve"]
