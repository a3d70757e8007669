#!/bin/sh
# Numba will not even read a cache that it cannot write to, and the image's files may be read-only.
# So the cache that was built with the image is copied to where this user can write.
set -eu
mkdir -p "$NUMBA_CACHE_DIR" "$BUBBLEWATCH_CACHE_DIR"
cp -R "$WARM_CACHE/numba/." "$NUMBA_CACHE_DIR"
cp -R "$WARM_CACHE/bubblewatch/." "$BUBBLEWATCH_CACHE_DIR"
exec "$@"
