import { expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { SetupError } from '../../src/common/errors.js';
import { B, record, serveLdif, TOP } from '../graphql/mapping.js';

const PIA = `uid=pia,${B}`;
const LDIF =
  TOP +
  record(
    PIA,
    'objectClass: inetOrgPerson',
    'uid: pia',
    'cn: Pia',
    'carLicense: OAK 1',
    'carLicense: ELM 2',
    'pager: 5',
  );

test('schema.single, personFields, binary and textAttributes each take effect', async () => {
  const gateway = await serveLdif(LDIF, {
    schema: {
      single: ['carLicense'],
      personFields: ['CARLICENSE', 'pager', 'mail'],
      binary: ['pager'],
      textAttributes: ['carLicense'],
    },
  });
  expect(
    await gateway.data(`{
      person(uid: "pia") { carLicense carLicenseValues pager }
      byPlate: people(text: "elm") { totalCount } byName: people(text: "pia") { totalCount }
    }`),
  ).toEqual({
    person: { carLicense: 'OAK 1', carLicenseValues: ['OAK 1', 'ELM 2'], pager: btoa('5') },
    byPlate: { totalCount: 1 },
    byName: { totalCount: 0 },
  });
});

test.each<[SettingsInput['schema'], RegExp]>([
  [{ include: ['rooom'] }, /^schema.include names the class "rooom", .* not define. Did you mean "room"/],
  [{ exclude: ['zzzzzz'] }, /^schema.exclude names the class "zzzzzz", .* Remove it.$/],
  [{ single: ['carLicence'] }, /^schema.single names the attribute "carLicence", .* "carLicense"/],
  [{ single: ['member'] }, /^schema.single names "member", which is always a list/],
  [{ personFields: ['userPassword'] }, /^schema.personFields names "userPassword", which is a secret/],
  [{ textAttributes: ['manager'] }, /^schema.textAttributes names "manager", which does not hold text/],
  [{ binary: ['carLicence'] }, /^schema.binary names the attribute "carLicence", .* "carLicense"/],
  [{ binary: ['cn'] }, /^schema.binary names "cn", which has the same field on every server/],
  [{ subschema: '/no/such.ldif' }, /\/no\/such.ldif/],
  [{ links: { seeAlzo: {} } }, /^schema.links names the attribute "seeAlzo", .* "seeAlso"/],
  [
    { links: { seeAlso: { to: 'Persn' } } },
    /^schema.links.seeAlso.to is "Persn", which is not a type. .* "Person"/,
  ],
  [
    { links: { manager: { to: 'Entry' } } },
    /^schema.links.manager.to is "Entry", but manager always leads to people/,
  ],
  [{ links: { member: { to: 'Person' } } }, /^schema.links.member cannot be narrowed/],
  [{ links: { carLicense: { to: 'Person' } } }, /^schema.links.carLicense .* Add "by"/],
  [
    { links: { carLicense: { by: 'userPassword' } } },
    /^schema.links.carLicense.by names "userPassword", which is a secret/,
  ],
  [
    { links: { seeAlso: { reverse: 'parent' } } },
    /^schema.links.seeAlso.reverse is "parent", which is taken/,
  ],
  [
    { links: { seeAlso: { reverse: 'seen-by' } } },
    /^schema.links.seeAlso.reverse is "seen-by", .* not a GraphQL name/,
  ],
  [
    { links: { seeAlso: { reverse: 'x' }, owner: { reverse: 'x' } } },
    /^schema.links.owner.reverse is "x", which is taken/,
  ],
])('%j stops start-up', async (schema, message) => {
  const starting = serveLdif(LDIF, { schema });
  await expect(starting).rejects.toThrow(SetupError);
  await expect(starting).rejects.toThrow(message);
});

test('an attribute that the server computes has no field, and cannot be given one', async () => {
  const ldif = record(PIA, 'objectClass: user', 'sAMAccountName: pia', 'tokenGroups: S-1-5-32-544');
  const gateway = await serveLdif(ldif);
  expect((await gateway.query(`{ user(dn: "${PIA}") { tokenGroups } }`)).errors?.[0]?.message).toMatch(
    /Cannot query field/,
  );
  expect(
    (await gateway.data(`{ user(dn: "${PIA}") { attribute(name: "tokenGroups") } }`)).user.attribute,
  ).toHaveLength(1);
  await expect(serveLdif(ldif, { schema: { personFields: ['tokenGroups'] } })).rejects.toThrow(
    /computes on request/,
  );
});
