FROM python:3.11.13-slim-bookworm

# OpenSeesPy's library needs the system's BLAS.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libblas3 liblapack3 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /source/
COPY spanwatch /source/spanwatch
RUN pip install --no-cache-dir /source && rm -rf /source
COPY deploy/simulate.py /opt/simulate.py

# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --no-create-home spanwatch \
    && install --directory --owner spanwatch /data /backups /provisioned /site/bridges/simulated

USER 10001
ENV HOME=/tmp PYTHONUNBUFFERED=1
WORKDIR /site
EXPOSE 8080
ENTRYPOINT ["spanwatch"]
CMD ["run", "site.toml"]
