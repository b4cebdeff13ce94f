import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectDisabled, markedPeople, uidsOf, uidsWhere } from '../auth/disabled-markers.js';
import { B, serveLdif, TOP } from '../graphql/mapping.js';

test.each([
  { file: '389ds-2.0.17.ldif', markers: ['nsAccountLock', 'inetUserStatus', 'sambaAcctFlags'] },
  { file: 'ad-2012r2.ldif', markers: ['userAccountControl'] },
  { file: 'edirectory-9.1.4.ldif', markers: ['loginDisabled', 'pwdAccountLockedTime'] },
  {
    file: 'opendj.ldif',
    markers: [
      'ds-pwp-account-disabled',
      'inetUserStatus',
      'iplanet-am-user-login-status',
      'accountActive',
      'sambaAcctFlags',
    ],
  },
])('the markers that $file defines disable an account', async ({ file, markers }) => {
  const schema = { subschema: join(process.env.DIRGRAPH_TEST_DATA!, 'subschema', file) };
  const people = markedPeople(markers);
  const entries = people.map(
    ({ uid, line }) =>
      `dn: cn=${uid},${B}\nobjectClass: inetOrgPerson\ncn: ${uid}\nsn: Test\nuid: ${uid}\n${line}\n`,
  );
  const ldif = TOP + entries.join('');
  await expectDisabled(await serveLdif(ldif, { schema }), people);
  expect(await uidsOf(await serveLdif(ldif, { schema, hide: { disabled: true } }))).toEqual(
    uidsWhere(people, false),
  );
});
