import { expect, test } from 'vitest';
import { start389 } from '../servers/389.js';
import { change } from '../support/changes.js';
import { closing } from '../support/cleanup.js';
import { ADA, BASE } from '../support/sample.js';
import { serve } from '../support/serve.js';

test('with nsRoleDN in memberOfAttributes, a managed role is a group', async () => {
  const server = await closing(start389());
  const role = `cn=pilots,${BASE}`;
  const readable =
    '(targetattr="nsRoleDN")(version 3.0; acl "read roles"; allow (read, search, compare) userdn="ldap:///all";)';
  await server.modify(
    `dn: ${role}\nobjectClass: nsManagedRoleDefinition\ncn: pilots\n\n` +
      change.modify(BASE, 'add', 'aci', readable) +
      change.modify(ADA, 'add', 'nsRoleDN', role),
  );
  const gateway = await serve({ ldap: server.ldapSettings, schema: { memberOfAttributes: ['nsRoleDN'] } });
  const ada = { nodes: [{ cn: 'Ada Okafor' }] };
  expect(
    await gateway
      .data(
        `{
      person(username: "ada.okafor") { memberOf { cn } membershipPaths(group: "${role}") { steps { via } } }
      group(cn: "pilots") { people { nodes { cn } } }
      people(where: { memberOf: { where: { cn: { eq: "pilots" } } } }) { nodes { cn } }
      others: people(where: { not: { memberOf: { where: { cn: { eq: "pilots" } } } } }) { totalCount }
      all: people { totalCount }
      groups(where: { cn: { in: ["pilots", "kite-club"] } }) { totalCount } }`,
      )
      .then(({ all, others, ...data }) => ({
        ...data,
        joined: all.totalCount - others.totalCount,
      })),
  ).toEqual({
    person: {
      memberOf: expect.arrayContaining([{ cn: 'pilots' }, { cn: 'kite-club' }]),
      membershipPaths: [{ steps: [{ via: ['nsRoleDN'] }] }],
    },
    group: { people: ada },
    people: ada,
    joined: 1,
    groups: { totalCount: 2 },
  });
});
