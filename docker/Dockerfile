# From the top of the checkout: docker build -f docker/Dockerfile -t covcast .
# BASE is any image with Python 3.11 or later as `python`, a pip that may install into it, and useradd.
ARG BASE=python:3.11-slim
FROM $BASE
# The path of a certificate that is mounted for the build, where the package index needs one.
ARG PIP_CERT

COPY pyproject.toml pins.txt README.md LICENSE /source/
COPY app /source/app
COPY models_core /source/models_core
COPY alembic /source/alembic
RUN python -m pip install --no-cache-dir --constraint /source/pins.txt /source \
    && rm -r /source \
    && useradd --uid 10001 --create-home covcast \
    && install -d -o covcast /data

# The kernels are compiled here, for this processor. Another one compiles its own once, into the volume.
ENV COVCAST_CACHE_SEED=/opt/covcast/kernels
RUN COVCAST_CACHE_DIR=$COVCAST_CACHE_SEED python -c "from models_core.numerics import compile_all; compile_all()"

USER 10001
ENV COVCAST_HOST=0.0.0.0 COVCAST_DATA_DIR=/data COVCAST_CACHE_DIR=/data/cache
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client, os; p = os.environ.get('COVCAST_PORT', ''); c = http.client.HTTPConnection('127.0.0.1', int(p) if p.isdigit() else 8000, timeout=4); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
ENTRYPOINT ["covcast"]
CMD ["serve"]
