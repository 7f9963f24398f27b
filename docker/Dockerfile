# From the project's root: docker build -f docker/Dockerfile -t asrlab .
FROM debian:bookworm-slim

# The slim image drops /usr/share/doc, where Debian keeps the transcripts of the demo's speech.
RUN echo 'path-include /usr/share/doc/asterisk-core-sounds-en/*' >/etc/dpkg/dpkg.cfg.d/zz-asrlab

COPY . /opt/asrlab
RUN PIP_NO_CACHE_DIR=1 /opt/asrlab/scripts/setup && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/asrlab/.venv/bin:$PATH
WORKDIR /data
ENTRYPOINT ["asrlab"]
CMD ["run", "recipe=demo"]
