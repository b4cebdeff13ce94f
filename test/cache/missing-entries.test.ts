import { expect, test } from 'vitest';
import { confirmMissing } from '../../src/cache/policies/missing-entries.js';
import { DirgraphError } from '../../src/common/errors.js';
import type { Directory } from '../../src/directory/directory.js';
import type { ServerInfo } from '../../src/directory/source.js';
import { parseDn } from '../../src/ldap/dn.js';
import { BASE } from '../support/sample.js';

const dnOf = (name: string) => parseDn(`cn=${name},${BASE}`);
const serverInfo = { vendor: { dnAttribute: 'entryDN' }, baseDns: [parseDn(BASE)] } as unknown as ServerInfo;

test.each(['SIZE_LIMIT_EXCEEDED', 'FORBIDDEN', 'DIRECTORY_UNAVAILABLE'] as const)(
  'a search for deleted entries that fails with %s confirms none, and does not fail the patch',
  async (code) => {
    const directory = { search: () => Promise.reject(new DirgraphError(code, 'No.')) };
    const removals = { dns: ['a', 'b', 'c'].map(dnOf), existing: dnOf('d') };
    expect(await confirmMissing(directory as unknown as Directory, removals, serverInfo)).toEqual(new Set());
  },
);
