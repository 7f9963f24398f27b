# From the project's root: docker build -f docker/Dockerfile -t asrlab .
# Add --build-arg EXTRA=neural for Whisper and CTC models. BASE may be any Debian image with Python 3.11 or later in apt.
ARG BASE=debian:bookworm-slim
FROM $BASE
ARG EXTRA=run

# The slim image drops /usr/share/doc, where Debian keeps the transcripts of the demo's speech.
RUN echo 'path-include /usr/share/doc/asterisk-core-sounds-en/*' >/etc/dpkg/dpkg.cfg.d/zz-asrlab

RUN apt-get -qq update && apt-get -qq install -y --no-install-recommends python3 ca-certificates >/dev/null

COPY . /opt/asrlab
RUN PIP_NO_CACHE_DIR=1 /opt/asrlab/scripts/setup "$EXTRA" && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/asrlab/.venv/bin:$PATH
WORKDIR /data
ENTRYPOINT ["asrlab"]
CMD ["run", "recipe=demo"]
