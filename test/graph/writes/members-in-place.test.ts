/** Removals that the server refuses: harmless if the member is absent, an error if the server computes the member. */

import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { FAKE_BASE, startFakeLdap } from '../../servers/fake-ldap.js';
import { type Slapd, startSlapd } from '../../servers/slapd.js';
import { BASE } from '../../support/sample.js';
import { serve } from '../../support/serve.js';
import { openSettings, outcomeOf, personLdif, REMOVE_MEMBERS } from './support.js';

const group = `cn=pilots,${BASE}`;
const uid = (name: string) => `uid=${name},${BASE}`;

let server: Slapd;
beforeAll(async () => {
  server = await startSlapd({
    access: 'access to * by users write',
    modules: ['dynlist'],
    databaseConfig: 'overlay dynlist\ndynlist-attrset groupOfNames labeledURI member',
    extraLdif:
      personLdif('amy', BASE, 'title: pilot') +
      personLdif('bea', BASE, 'title: pilot') +
      personLdif('cal', BASE) +
      personLdif('dee', BASE) +
      `dn: ${group}\nobjectClass: groupOfNames\nobjectClass: labeledURIObject\ncn: pilots\n` +
      `member: ${uid('nobody')}\nlabeledURI: ldap:///${BASE}??one?(title=pilot)\n\n`,
  });
});
afterAll(() => server.close());

test.each([
  { who: 'one computed member', names: ['amy'], outcome: 'NOT_FOUND' },
  { who: 'two computed members', names: ['amy', 'bea'], outcome: 'NOT_FOUND' },
  { who: 'two computed members and a non-member', names: ['amy', 'cal', 'bea'], outcome: 'NOT_FOUND' },
  { who: 'two non-members', names: ['cal', 'dee'], outcome: 'OK' },
])('removing $who: $outcome', async ({ names, outcome }) => {
  const gateway = await serve(openSettings(server));
  expect(outcomeOf(await gateway.query(REMOVE_MEMBERS, { group, members: names.map(uid) }))).toBe(outcome);
});

test.each([
  { error: 'ERROR_MEMBER_NOT_IN_GROUP', code: '00000529', isOk: true },
  { error: 'ERROR_MEMBER_NOT_IN_ALIAS', code: '00000561', isOk: true },
  { error: 'ERROR_MEMBERS_PRIMARY_GROUP', code: '0000055E', isOk: false },
])("Microsoft's $error counts as a removal: $isOk", async ({ code, isOk }) => {
  const [crew, amy] = [`CN=Crew,${FAKE_BASE}`, `CN=Amy,${FAKE_BASE}`];
  const fake = await startFakeLdap([{ dn: crew, attributes: { objectClass: ['top', 'groupOfNames'] } }]);
  onTestFinished(() => fake.close());
  fake.script = ({ filter }) => (filter.startsWith('(member=') ? {} : undefined);
  const diagnostic = `${code}: SvcErr: DSID-031A1254, problem 5003 (WILL_NOT_PERFORM), data 0`;
  fake.modifyAnswer = { code: 53, diagnostic };
  const gateway = await serve({ ...openSettings(server), ldap: { url: fake.url } });
  const { errors } = await gateway.query(REMOVE_MEMBERS, { group: crew, members: [amy] });
  expect(errors ?? []).toMatchObject(isOk ? [] : [{ extensions: { ldap: { name: 'unwillingToPerform' } } }]);
});
