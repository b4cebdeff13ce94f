import { expect, test } from 'vitest';
import { SetupError } from '../../src/common/errors.js';
import { defaultBaseDns, readRootDse } from '../../src/ldap/root-dse.js';

function rootDse(attributes: Record<string, string | string[] | undefined>) {
  return readRootDse(
    Object.entries(attributes).flatMap(([name, values = []]) =>
      [values].flat().map((value) => [name, value] as const),
    ),
  );
}

test.each([
  { server: 'OpenLDAP', says: { objectclass: ['top', 'OpenLDAProotDSE'] }, vendor: 'openldap' },
  { server: '389 DS', says: { vendorName: '389 Project' }, vendor: '389' },
  { server: "Red Hat's 389 DS", says: { vendorVersion: 'Red Hat-Directory/8.2' }, vendor: '389' },
  {
    server: 'Samba',
    says: { vendorName: 'Samba Team', supportedCapabilities: '1.2.840.113556.1.4.800' },
    vendor: 'activeDirectory',
  },
  { server: 'AD LDS', says: { supportedCapabilities: '1.2.840.113556.1.4.1851' }, vendor: 'activeDirectory' },
  { server: 'OpenDJ', says: { vendorName: 'ForgeRock AS.' }, vendor: 'generic' },
  { server: 'a silent server', says: {}, vendor: 'generic' },
])('$server has the profile $vendor', ({ says, vendor }) => {
  expect(rootDse(says).vendor.name).toBe(vendor);
});

test.each([
  { is: 'the default', says: { namingContexts: ['o=b', 'o=a'], defaultnamingcontext: 'o=a' } },
  { is: 'the only one', says: { namingContexts: 'o=a', defaultNamingContext: '' } },
  {
    is: "the only one that is not the server's",
    says: { namingContexts: ['cn=changelog', 'o=a', 'o=ipaca'] },
  },
])('the base DN is the naming context that is $is', ({ says }) => {
  expect(defaultBaseDns(rootDse(says))).toEqual(['o=a']);
});

test('two naming contexts are listed', () => {
  expect(() => defaultBaseDns(rootDse({ namingContexts: ['o=a', 'o=b'] }))).toThrow(
    new SetupError(
      'The server has 2 naming contexts and no default: "o=a", "o=b". Choose one or more with --base-dn (ldap.baseDn).',
    ),
  );
});

test('an empty naming context is no base DN', () => {
  expect(() => defaultBaseDns(rootDse({ namingContexts: '' }))).toThrow(/does not say .* --base-dn/);
});
