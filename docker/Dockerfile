# From the top of the checkout: docker build -f docker/Dockerfile -t covcast .
FROM python:3.11-slim

COPY pyproject.toml pins.txt README.md LICENSE /source/
COPY app /source/app
COPY models_core /source/models_core
COPY alembic /source/alembic
RUN pip install --no-cache-dir --constraint /source/pins.txt /source \
    && rm -r /source \
    && useradd --uid 10001 --create-home covcast \
    && install -d -o covcast /data

USER 10001
ENV COVCAST_HOST=0.0.0.0 COVCAST_DATA_DIR=/data COVCAST_CACHE_DIR=/data/cache
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ.get('COVCAST_PORT', 8000)), timeout=4); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
ENTRYPOINT ["covcast"]
CMD ["serve"]
