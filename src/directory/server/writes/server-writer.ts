/** One call's writes to the first server that is well. Only a request that the server has refused is ever followed by another. */

import { isDeepStrictEqual } from 'node:util';
import { Entry, type Value } from '../../../ldap/entry.js';
import { DirgraphError, hasCode, quote } from '../../../ldap/errors.js';
import { type Modification, modified } from '../../../ldap/modifications.js';
import { select } from '../../selection.js';
import { type Modify, noSuchEntry, type Write, type Writer } from '../../writer.js';
import { compare } from '../compare.js';
import { read } from '../read.js';
import type { Result } from '../responses.js';
import { RESULT } from '../result-codes.js';
import type { Session } from '../session.js';
import { refusalOf } from './refusals.js';
import { updateRequest } from './update-requests.js';

/** The value was there already, or gone already. Active Directory has a code of its own for members. */
const IN_PLACE = [RESULT.attributeOrValueExists, RESULT.entryAlreadyExists, RESULT.noSuchAttribute];
/** Each lost round is another writer's win, so this many can race and all succeed. */
const MOST_ROUNDS = 50;

export class ServerWriter implements Writer {
  constructor(private readonly session: Session) {}

  async write(write: Write): Promise<void> {
    const { subschema } = this.session.server.description;
    const result = await (write.kind === 'modify' ? this.modify(write) : this.send(write));
    if (result && result.code !== RESULT.success) throw refusalOf(write, result, subschema);
  }

  /** Undefined if nothing had to be sent. */
  private async modify(write: Modify): Promise<Result | undefined> {
    if (write.changes.length === 0) return undefined;
    if (write.idempotent) return this.sendDifference(write);
    const increments = write.changes.some(({ operation }) => operation === 'increment');
    return increments && !this.session.server.description.vendor.increments
      ? this.swapIncrements(write)
      : this.send(write);
  }

  /** Values are compared on the server, so a long list is never read. */
  private async sendDifference(write: Modify): Promise<Result | undefined> {
    let changes = await this.outstanding(write);
    while (changes.length > 0) {
      const result = await this.send({ ...write, changes });
      const isInPlace = IN_PLACE.includes(result.code);
      if (isInPlace && countOf(changes) === 1) break;
      // Active Directory is "unwilling" to remove a member who has just gone.
      if (!isInPlace && result.code !== RESULT.unwillingToPerform) return result;
      const left = await this.outstanding({ ...write, changes });
      if (countOf(left) === countOf(changes)) return result;
      changes = left;
    }
    return undefined;
  }

  private async outstanding({ dn, changes }: Modify): Promise<Modification[]> {
    const isInPlace = ({ operation, name }: Modification, value: Value): Promise<boolean> =>
      compare(this.session, { dn, attribute: name, value }).then(
        (holds) => holds === (operation === 'add'),
        (error: unknown) => {
          // A server may let users add themselves to a list that they cannot read.
          if (hasCode(error, 'FORBIDDEN')) return false;
          throw error;
        },
      );
    const left = await Promise.all(
      changes.map(async (change) => {
        const inPlace = await Promise.all(change.values.map((value) => isInPlace(change, value)));
        return { ...change, values: change.values.filter((_value, index) => !inPlace[index]) };
      }),
    );
    return left.filter(({ values }) => values.length > 0);
  }

  /** Without RFC 4525, deleting the old number and adding the new in one modify is as atomic. */
  private async swapIncrements(write: Modify): Promise<Result> {
    let changes = await this.asSwaps(write);
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const result = await this.send({ ...write, changes });
      if (result.code !== RESULT.noSuchAttribute) return result;
      const next = await this.asSwaps(write);
      if (isDeepStrictEqual(next, changes)) return result;
      changes = next;
    }
    throw new DirgraphError(
      'CONFLICT',
      `Too many others are changing ${quote(write.dn.text)}, so nothing was written. Try again.`,
    );
  }

  private async asSwaps({ dn, changes }: Modify): Promise<Modification[]> {
    const { subschema } = this.session.server.description;
    const counters = changes.filter(({ operation }) => operation === 'increment');
    const [reading] = await read(this.session, [dn], select(counters.map(({ name }) => name)));
    if (!(reading instanceof Entry)) throw noSuchEntry(dn);
    let entry = reading;
    return changes.flatMap((change): Modification[] => {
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
  }

  private send(write: Write): Promise<Result> {
    const { server, call } = this.session;
    const request = updateRequest(write, server.description);
    return server.route.write(async (channel) => {
      const startedAt = performance.now();
      try {
        // With no signal: an abandoned write might land at any time, and nobody would know.
        return await channel.send(request);
      } catch (error) {
        if (hasCode(error, 'LIMIT_EXCEEDED')) throw error;
        throw new DirgraphError(
          'OUTCOME_UNKNOWN',
          `No answer came from the directory, so ${quote(write.dn.text)} may or may not have been written. Read it before you try again.`,
        );
      } finally {
        const milliseconds = performance.now() - startedAt;
        const place = { base: write.dn.text, scope: 'base', filter: '', entries: 0 } as const;
        call.trace?.operations.push({ operation: write.kind, ...place, startedAt, milliseconds });
      }
    }, call);
  }
}

function countOf(changes: readonly Modification[]): number {
  return changes.reduce((sum, { values }) => sum + values.length, 0);
}
