#!/bin/sh
# Loads the sample on the first start, and runs slapd in the foreground.
set -eu
: "${LDAP_ADMIN_PASSWORD:?Set it to a password for cn=admin,dc=example,dc=com.}"

PATH=$PATH:/usr/sbin
here=$(cd "$(dirname "$0")" && pwd)
umask 077
# slapd sizes a table by this limit, which Docker may set to a billion.
ulimit -n 1024

# slapd.conf names its database and the next two files relative to this folder.
cd "$LDAP_DATA"
printf %s "$LDAP_ADMIN_PASSWORD" >password
printf 'rootpw %s\n' "$(slappasswd -T password)" >admin.conf
rm password
# Unfolds the lines of the LDIF (RFC 2849), and respells its definitions as directives.
sed -z 's/\n //g' "$here/sample/00-schema.ldif" |
  sed -n 's/^attributeTypes:/attributetype/p; s/^objectClasses:/objectclass/p' >sample.schema

if [ ! -e loaded ]; then
  rm -f data.mdb lock.mdb
  slapadd -q -w -f "$here/slapd.conf" -l "$here/sample/10-entries.ldif"
  touch loaded
fi

exec slapd -d none -f "$here/slapd.conf" -h "ldap://$LDAP_HOST:$LDAP_PORT"
