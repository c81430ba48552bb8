# One image for the driver, the scheduler and the workers. Build it in the root of a clone:
#   docker build -f cluster_configs/kubernetes/Dockerfile -t dpivot:local .
FROM python:3.13-slim

COPY pyproject.toml README.md LICENSE /source/
COPY dpivot /source/dpivot
RUN pip install --no-cache-dir "/source[s3,gcs,azure,http]" && useradd --create-home --uid 1000 dpivot

USER 1000
WORKDIR /home/dpivot
ENV NUMBA_CACHE_DIR=/home/dpivot/kernels
CMD ["dpivot", "--help"]
