# OpenLDAP with the sample directory, for compose.yaml. It has no TLS, and its passwords are public.

FROM debian:bookworm-slim
RUN apt-get update \
  && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends slapd ldap-utils \
  && rm -rf /var/lib/apt/lists/* \
  && install -d -o openldap -g openldap /data
WORKDIR /app
COPY docker/openldap/start.sh docker/openldap/slapd.conf ./
COPY schema/sample sample
ENV LDAP_DATA=/data LDAP_PORT=1389 LDAP_HOST=0.0.0.0
USER openldap
VOLUME /data
EXPOSE 1389
HEALTHCHECK --interval=2s --retries=15 CMD ["sh", "-c", "ldapwhoami -x -H ldap://127.0.0.1:$LDAP_PORT"]
ENTRYPOINT ["sh", "start.sh"]
