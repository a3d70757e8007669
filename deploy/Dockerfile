# From the repository's root: docker build --file deploy/Dockerfile --tag bubblewatch:0.3.0 .
FROM python:3.11-slim AS build
# Such as --build-arg EXTRAS=[exchanges,yahoo], for `bubblewatch feed`.
ARG EXTRAS=
WORKDIR /src
COPY . .
RUN python -m venv /opt/bubblewatch \
    && /opt/bubblewatch/bin/pip install --no-cache-dir --constraint constraints.txt ".$EXTRAS"

FROM python:3.11-slim
COPY --from=build /opt/bubblewatch /opt/bubblewatch
COPY deploy/entrypoint.sh deploy/warm_cache.py /opt/
ENV PATH=/opt/bubblewatch/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/tmp/cache/numba \
    BUBBLEWATCH_CACHE_DIR=/tmp/cache/bubblewatch \
    BUBBLEWATCH_WORKER_HOST=0.0.0.0 \
    BUBBLEWATCH_SERVE_HOST=0.0.0.0 \
    BUBBLEWATCH_KEEPER_HOST=0.0.0.0 \
    WARM_CACHE=/opt/warm-cache
RUN NUMBA_CACHE_DIR="$WARM_CACHE/numba" BUBBLEWATCH_CACHE_DIR="$WARM_CACHE/bubblewatch" python /opt/warm_cache.py \
    && chmod -R a+rX "$WARM_CACHE" /opt/entrypoint.sh \
    && useradd --uid 10001 --user-group --no-create-home --home-dir /tmp bubblewatch \
    && install --directory --owner=10001 --group=10001 /data
USER 10001:10001
WORKDIR /data
EXPOSE 9108 9109 8080
ENTRYPOINT ["sh", "/opt/entrypoint.sh"]
CMD ["bubblewatch", "run"]
