FROM python:3.12-slim AS build
RUN apt-get update && apt-get install -y --no-install-recommends g++ make
COPY . /source
RUN python -m venv /opt/stream-dap && /opt/stream-dap/bin/pip install --no-cache-dir /source

FROM python:3.12-slim
COPY --from=build /opt/stream-dap /opt/stream-dap
RUN useradd --system --uid 10001 stream-dap
USER 10001
# Inside a container, loopback would hide the worker from its peers and from published ports.
ENV PATH=/opt/stream-dap/bin:$PATH STREAM_DAP_WEB_HOST=0.0.0.0 STREAM_DAP_WEB_PORT=6066
ENV STREAM_DAP_WEB_ALLOWED_HOSTS=localhost
EXPOSE 6066
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
  CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['STREAM_DAP_WEB_PORT'].rpartition(':')[2])); c.request('GET', '/health'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["stream-dap"]
CMD ["worker"]
