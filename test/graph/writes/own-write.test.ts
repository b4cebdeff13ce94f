import { expect, test } from 'vitest';
import { Task } from '../../../src/common/task.js';
import { Graph, type GraphOptions, type ScanSupport } from '../../../src/graph/graph.js';
import { withOwnWrite } from '../../../src/graph/writes/own-write.js';
import type { Entry } from '../../../src/ldap/entry.js';
import { serve } from '../../support/serve.js';
import { at, person, record, ROOT, times } from '../support.js';
import { change, OPEN_AUTH } from './support.js';

test("the result of an increment keeps the request's timeout, its turns and the queue of long lists", () => {
  const [task, scans] = [new Task('caller', AbortSignal.abort()), {} as ScanSupport];
  const graph = withOwnWrite(new Graph({ task, scans } as GraphOptions), {} as Entry);
  expect(graph.task).toBe(task);
  expect(graph.scans).toBe(scans);
});

test.each(['REPLACE', 'INCREMENT'])(
  'a link condition in the result of %s counts towards the entry budget',
  async (operation) => {
    const rdns = times(40, (n) => `uid=u${n}`);
    const text = [
      ROOT,
      ...times(40, (n) => person(`u${n}`, { l: 'Oslo', manager: at(rdns[(n + 1) % 40]!) })),
      record('cn=all', {
        objectClass: ['groupOfNames', 'extensibleObject'],
        gidNumber: '1',
        member: rdns.map(at),
      }),
    ].join('');
    const gateway = await serve({
      ldif: [{ text }],
      writes: true,
      auth: OPEN_AUTH,
      limits: { entriesPerRequest: 10 },
    });
    const { data, extensions } = await gateway.query(
      `mutation ($dn: DN!, $changes: [ChangeInput!]!) { modifyEntry(dn: $dn, changes: $changes) {
        ... on Group { people(where: { manager: { where: { l: { eq: "Oslo" } } } }, first: 0) { totalCount } } } }`,
      { dn: at('cn=all'), changes: [change(operation, 'gidNumber', '2')] },
    );
    expect(data).toEqual({ modifyEntry: null });
    expect(extensions.warnings).toEqual([
      { code: 'INCOMPLETE', message: expect.stringContaining('limits.entriesPerRequest') },
    ]);
  },
);
