/**
 * A modify that passes over the values which are in place already: present for an add, absent for a delete.
 * LDAP refuses the whole modify for one such value, and does not say which. Searches pick them out, so a long
 * list is never read. A search that finds nothing proves nothing, as the list may be writable but not searchable:
 * only the server's answer to the delete of that one value shows that it is absent.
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

/** Active Directory has a code of its own for a member who is there already. */
const ALREADY_APPLIED_CODES = [
  RESULT.attributeOrValueExists,
  RESULT.entryAlreadyExists,
  RESULT.noSuchAttribute,
];
/**
 * Active Directory is `unwillingToPerform` the removal of a non-member, as it is much else. Microsoft's server
 * then gives ERROR_MEMBER_NOT_IN_GROUP or ERROR_MEMBER_NOT_IN_ALIAS, and Samba one of these texts.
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
      // A value that cannot be deleted, yet is found, is one that the server computes.
      if (changes[0]?.operation === 'delete' && noOps.size === 0) throw this.toError(refusal);
      return;
    }
    if (noOps.size === 0) return writeOneByOne(changes, (change) => this.apply([change]));
    // These should have no effect, so the rest is still made all or none.
    const absent = [...noOps].filter(({ operation }) => operation === 'delete');
    await writeOneByOne(absent, (change) => this.send([change]));
    await this.apply(changes.filter((change) => !noOps.has(change)));
  }

  /** Returns the refusal if its cause is that some value is in place, and throws any other. */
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

/** Makes each change by a write of its own, and waits for those under way before it throws. */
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
