# The image for rayjob.yaml. From the project's root:
#   docker build -f deploy/Dockerfile -t REGISTRY/subdiv:TAG .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

# Submitting a job needs Ray's "default" extra. The requirements pin its version.
COPY requirements.txt /opt/subdiv/
RUN pip install --no-cache-dir -r /opt/subdiv/requirements.txt "ray[default]"

COPY pyproject.toml README.md LICENSE /opt/subdiv/
COPY conf /opt/subdiv/conf
COPY pipeline /opt/subdiv/pipeline
COPY subdiv /opt/subdiv/subdiv
RUN pip install --no-cache-dir --no-deps /opt/subdiv

# The nodes' CPUs may differ from that of the machine that builds the image, hence --portable.
# Any user may read this folder. Own compiled code then goes to the temporary folder.
ENV SUBDIV_CACHE_DIR=/opt/subdiv/kernels
RUN mkdir --mode=755 "$SUBDIV_CACHE_DIR" && subdiv compile --portable

RUN useradd --create-home --uid 1000 subdiv
USER 1000
WORKDIR /home/subdiv
ENV RAY_USAGE_STATS_ENABLED=0
