import { expect, test } from 'vitest';
import { ChangedSubtrees } from '../../src/cache/invalidation/changed-subtrees.js';
import { LinkTargets } from '../../src/cache/policies/link-targets.js';
import { attributeListFor } from '../../src/directory/attribute-list.js';
import { Entry } from '../../src/ldap/entry.js';
import { person, STAFF, subschema } from './model/directory.js';

test.each([
  { members: 16, before: 16, after: 16 },
  { members: 17, before: undefined, after: 17 },
  { members: 500, before: undefined, after: 500 },
  { members: 501, before: undefined, after: undefined },
])(
  '$members members give $before keys for buckets, and $after after a delete',
  ({ members, before, after }) => {
    const values = Array.from({ length: members }, (_none, n) => person(`u${n}`));
    const group = Entry.of(subschema.dn(STAFF), [['member', { name: 'member', values }]]);
    const links = new LinkTargets(attributeListFor(['member']), subschema);
    expect(links.keysForBuckets(group)?.length).toBe(before);

    const subtrees = new ChangedSubtrees();
    subtrees.add(person('nobody'), 1);
    expect(links.changedSince(0, group, subtrees)).toBe(false);
    expect(links.keysForBuckets(group)?.length).toBe(after);
  },
);
