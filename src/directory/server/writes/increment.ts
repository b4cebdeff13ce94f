/** A modify that increments, and returns the new values atomically. A later read could show another writer's values. */

import { isDeepStrictEqual } from 'node:util';
import { Entry } from '../../../ldap/entry.js';
import { DirgraphError, quote } from '../../../common/errors.js';
import { type Modification, modified } from '../../../ldap/modifications.js';
import { attributeListFor } from '../../attribute-list.js';
import { type Modify, noSuchEntry, versionAttributeOf } from '../../writer.js';
import { BerCursor, TAG } from '../../../ldap-client/ber.js';
import { read } from '../read.js';
import { encodeSequence } from '../../../ldap-client/request-writer.js';
import { RESPONSE } from '../../../ldap-client/responses.js';
import { RESULT } from '../../../ldap-client/result-codes.js';
import type { SearchRunner } from '../search-runner.js';
import { toWriteError } from './write-errors.js';
import { applyWrite, sendWrite } from './send-write.js';

/** RFC 4527 */
const POST_READ = '1.3.6.1.1.13.2';
/** An attempt fails only when another writer has succeeded, so this many concurrent writers all succeed. */
const MAX_ATTEMPTS = 50;

/** Returns the incremented attributes as this write left them, or undefined if the server does not return them. */
export function increment(runner: SearchRunner, write: Modify): Promise<Entry | undefined> {
  const { vendor, controls } = runner.endpoint.serverInfo;
  const counters = write.changes.filter(({ operation }) => operation === 'increment').map(({ name }) => name);
  return vendor.increments && controls.includes(POST_READ)
    ? incrementWithPostRead(runner, write, counters)
    : incrementByCompareAndSwap(runner, write, counters);
}

async function incrementWithPostRead(
  runner: SearchRunner,
  write: Modify,
  counters: string[],
): Promise<Entry | undefined> {
  // Read the version in the same step. If a later version came with this value, a caller could pass it as `ifVersion`
  // and overwrite increments that they have not seen.
  const version = versionAttributeOf(runner.endpoint.serverInfo)?.name ?? [];
  const decoder = runner.endpoint.decoder(attributeListFor(counters.concat(version)), true);
  const value = encodeSequence((writer) => writer.writeStringArray([...decoder.requested]));
  const { controls } = await applyWrite(runner, write, { oid: POST_READ, critical: false, value });
  const response = controls.find(({ oid }) => oid === POST_READ)?.value;
  if (!response) return undefined;
  const entry = new BerCursor(response).enter(RESPONSE.entry);
  entry.value(); // objectName
  return decoder.decode(write.dn, entry.enter(TAG.sequence), []);
}

/**
 * For servers without RFC 4525: one modify deletes the old number and adds the new, and fails if the old has changed.
 */
async function incrementByCompareAndSwap(
  runner: SearchRunner,
  write: Modify,
  counters: string[],
): Promise<Entry> {
  let swap = await planSwap(runner, write, counters);
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const result = await sendWrite(runner, { ...write, changes: swap.changes });
    if (result.code === RESULT.success) return swap.after;
    const next = result.code === RESULT.noSuchAttribute ? await planSwap(runner, write, counters) : swap;
    if (isDeepStrictEqual(next.changes, swap.changes))
      throw toWriteError(write, result, runner.endpoint.serverInfo.subschema);
    swap = next;
  }
  throw new DirgraphError(
    'CONFLICT',
    `Too many others are changing ${quote(write.dn.text)}, so nothing was written. Try again.`,
  );
}

async function planSwap(
  runner: SearchRunner,
  { dn, changes }: Modify,
  counters: string[],
): Promise<{ changes: Modification[]; after: Entry }> {
  const { subschema } = runner.endpoint.serverInfo;
  const [result] = await read(runner, [dn], attributeListFor(counters));
  if (!(result instanceof Entry)) throw noSuchEntry(dn);
  let entry = result;
  const swaps = changes.flatMap((change): Modification[] => {
    const { name } = change;
    const before = entry.values(subschema.keyOf(name));
    entry = modified(entry, [change], subschema);
    if (change.operation !== 'increment') return [change];
    if (before.length === 0) {
      const message = `${quote(dn.text)} has no ${name} to increment. Give it a value first.`;
      throw new DirgraphError('NOT_FOUND', message, { attribute: name });
    }
    return [
      { operation: 'delete', name, values: before },
      { operation: 'add', name, values: entry.values(subschema.keyOf(name)) },
    ];
  });
  const keys = counters.map((name) => subschema.keyOf(name));
  return { changes: swaps, after: entry.only((key) => keys.includes(key)) };
}
