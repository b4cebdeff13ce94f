/**
 * A modify that skips no-ops: adding a value that is present, or deleting one that is absent. LDAP refuses the whole
 * modify for one such value, and does not say which. They are found by searches, so a long list is never read.
 *
 * A search that finds nothing does not prove a value absent, as the attribute may be writable but not searchable.
 * Only the server's answer to deleting that single value does.
 */

import { chunks } from '../../../common/lists.js';
import type { Value } from '../../../ldap/entry.js';
import { DirgraphError, hasCode, quote } from '../../../common/errors.js';
import type { Modification } from '../../../ldap/modifications.js';
import type { Modify } from '../../writer.js';
import { searchForValue } from '../compare.js';
import type { LdapResult } from '../../../ldap-client/responses.js';
import { RESULT } from '../../../ldap-client/result-codes.js';
import type { SearchRunner } from '../search-runner.js';
import { toWriteError } from './write-errors.js';
import { sendWrite } from './send-write.js';

/** The change of one value. */
interface ValueChange extends Omit<Modification, 'values'> {
  readonly value: Value;
}

/** The results of a no-op. Active Directory answers `entryAlreadyExists` to adding an existing member. */
const ALREADY_APPLIED_CODES = [
  RESULT.attributeOrValueExists,
  RESULT.entryAlreadyExists,
  RESULT.noSuchAttribute,
];
/**
 * Active Directory answers `unwillingToPerform` to removing a non-member, and to much else. The diagnostic identifies
 * this case: ERROR_MEMBER_NOT_IN_GROUP or ERROR_MEMBER_NOT_IN_ALIAS from Microsoft's server, or one of Samba's texts.
 */
const NOT_A_MEMBER =
  /^00000(529|561):|(already deleted|doesn't exist) for target|Unable to find GUID for DN/i;
const MAX_PARALLEL_WRITES = 16;

export class IdempotentModify {
  private readonly applied: ValueChange[] = [];

  constructor(
    private readonly runner: SearchRunner,
    private readonly write: Modify,
  ) {}

  /** Returns the changes that had an effect. */
  async run(): Promise<Modification[]> {
    const changes = this.write.changes.flatMap(({ operation, name, values }) =>
      values.map((value) => ({ operation, name, value })),
    );
    const redundant = await this.findLikelyNoOps(changes.filter(({ operation }) => operation === 'add'));
    try {
      await this.apply(changes.filter((change) => !redundant.has(change)));
    } catch (error) {
      if (this.applied.length === 0 || !(error instanceof DirgraphError)) throw error;
      throw new DirgraphError(
        'OUTCOME_UNKNOWN',
        `Only some of the changes to ${quote(this.write.dn.text)} were made before the directory answered ${error.extensions.ldap?.name ?? error.code}. Read it before you try again.`,
      );
    }
    return toModifications(this.applied);
  }

  private async apply(changes: readonly ValueChange[]): Promise<void> {
    if (changes.length === 0) return;
    const refusal = await this.send(changes);
    if (!refusal) return;
    const noOps = await this.findLikelyNoOps(changes);
    if (changes.length === 1) {
      // If a search finds a value that the server says is not there to delete, the server computes that value.
      if (changes[0]?.operation === 'delete' && noOps.size === 0) throw this.toError(refusal);
      return;
    }
    if (noOps.size === 0) return writeOneByOne(changes, (change) => this.apply([change]));
    // Confirm each likely no-op delete alone. They should change nothing, so the remaining changes are still atomic.
    const absent = [...noOps].filter(({ operation }) => operation === 'delete');
    await writeOneByOne(absent, (change) => this.send([change]));
    await this.apply(changes.filter((change) => !noOps.has(change)));
  }

  /** Returns the result if the server refused because some change is a no-op. Throws for any other refusal. */
  private async send(changes: readonly ValueChange[]): Promise<LdapResult | undefined> {
    const result = await sendWrite(this.runner, { ...this.write, changes: toModifications(changes) });
    const { code, diagnostic } = result;
    if (code === RESULT.success) {
      for (const change of changes) this.applied.push(change);
      return undefined;
    }
    if (
      ALREADY_APPLIED_CODES.includes(code) ||
      (code === RESULT.unwillingToPerform && NOT_A_MEMBER.test(diagnostic))
    )
      return result;
    throw this.toError(result);
  }

  private async findLikelyNoOps(changes: readonly ValueChange[]): Promise<Set<ValueChange>> {
    const found = await Promise.all(
      changes.map(({ name, value }) =>
        searchForValue(this.runner, { dn: this.write.dn, attribute: name, value }),
      ),
    );
    return new Set(
      changes.filter(({ operation }, index) => (found[index] === true) === (operation === 'add')),
    );
  }

  private toError(result: LdapResult): DirgraphError {
    return toWriteError(this.write, result, this.runner.endpoint.serverInfo.subschema);
  }
}

/** Sends each change as a separate write. After a failure, it waits for the writes in flight before it throws. */
async function writeOneByOne(
  changes: readonly ValueChange[],
  write: (change: ValueChange) => Promise<unknown>,
): Promise<void> {
  for (const chunk of chunks(changes, MAX_PARALLEL_WRITES)) {
    const outcomes = await Promise.allSettled(chunk.map(write));
    const errors = outcomes.flatMap((each): unknown[] => (each.status === 'rejected' ? [each.reason] : []));
    if (errors.length > 0) throw errors.find((error) => hasCode(error, 'OUTCOME_UNKNOWN')) ?? errors[0];
  }
}

function toModifications(changes: readonly ValueChange[]): Modification[] {
  const groups: (Modification & { values: Value[] })[] = [];
  for (const { operation, name, value } of changes) {
    const group = groups.find((each) => each.operation === operation && each.name === name);
    if (group) group.values.push(value);
    else groups.push({ operation, name, values: [value] });
  }
  return groups;
}
