import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readDefinitions } from '../../src/directory/standard-definitions.js';
import { Subschema } from '../../src/ldap/subschema.js';

const NO_SCHEMA = new Subschema({ attributeTypes: [], objectClasses: [], dITContentRules: [] });

/** Secrets whose names do not end in a word such as "password", and look-alikes that are public. */
describe.each([
  {
    file: '389ds-2.0.17.ldif',
    secrets: 'inetSubscriberResponse nsslapd-rootdnpw nsSymmetricKey changes',
    served: 'inetSubscriberChallenge nsSshPublicKey automountKey passwordStorageScheme dhcpKeyAlgorithm',
  },
  {
    file: 'ad-2012r2.ldif',
    secrets: 'msDS-IssuerCertificates ipsecData pekList msFVE-KeyPackage msKds-RootKeyData',
    served: 'msDS-IssuerPublicCertificates mSMQSignKey msDS-ManagedPasswordId keywords',
  },
  {
    file: 'edirectory-9.1.4.ldif',
    secrets: 'nsimHint nsimPasswordReminder EBAServerConfiguration nspmPasswordKey',
    served: 'nsimRequiredQuestions nspmChangePasswordMessage publicKey ldapKeyMaterialName',
  },
  {
    file: 'opendj.ldif',
    secrets: 'includedAttributes changes pwdHistory',
    served: 'ds-cfg-key-store-pin-file ds-cfg-public-key-certificate nisPublicKey uddiBusinessKey',
  },
  {
    file: 'openldap-ldapsearch-output.ldif',
    secrets: 'changePasswordQuestion userPKCS12',
    served: 'passwordState passwordExpirationDate olcTLSCertificateKeyFile',
  },
])('$file', ({ file, secrets, served }) => {
  const subschema = new Subschema(readDefinitions(join(process.env.DIRGRAPH_TEST_DATA!, 'subschema', file)));

  test.each(secrets.split(' '))('%s is secret, also by its OID on a server that shows no schema', (name) => {
    const { secret, oid } = subschema.attribute(name)!;
    expect([secret, NO_SCHEMA.isSecret(oid)]).toEqual([true, true]);
  });

  test.each(served.split(' '))('%s is served', (name) => {
    expect(subschema.attribute(name)!.secret).toBe(false);
  });

  test("no listed OID is another attribute's", () => {
    const byOidAlone = subschema.attributeTypes.filter(
      ({ oid, names }) => NO_SCHEMA.isSecret(oid) && !names.some((name) => NO_SCHEMA.isSecret(name)),
    );
    expect(byOidAlone.map(({ name }) => name)).toEqual([]);
  });
});
