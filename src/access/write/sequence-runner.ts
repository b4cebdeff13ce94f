/** Carries out an account mutation, whose steps have all been authorized. LDAP has no transaction across them. */

import { isDeepStrictEqual } from 'node:util';
import { DirgraphError, hasCode, messageOf, quote } from '../../common/errors.js';
import type { Modify, Sequence, Step, Update, Write, Writer } from '../../directory/writer.js';
import type { Modification } from '../../ldap/modifications.js';

/** An attempt fails only when another writer has succeeded, so this many concurrent writers all succeed. */
const MAX_ATTEMPTS = 50;

export class SequenceRunner {
  /** The modifies that had an effect, each with only the changes that did. */
  readonly applied: Modify[] = [];

  constructor(
    private readonly writer: Writer,
    /** Reads the entry afresh, and returns the authorized changes that the update needs now. */
    private readonly planUpdate: (update: Update) => Promise<Modification[]>,
  ) {}

  /** If the first step fails, nothing has changed. A later failure undoes an add, and is reported after anything else. */
  async run({ steps: [first, ...rest], firstOutcome }: Sequence): Promise<void> {
    await this.runStep(first);
    const failures: DirgraphError[] = [];
    for (const step of rest) {
      try {
        await this.runStep(step);
      } catch (error) {
        if (first.kind === 'add') throw await this.undo(first, step, error);
        if (!(error instanceof DirgraphError)) throw error;
        failures.push(error);
      }
    }
    if (failures.length === 0) return;
    throw new DirgraphError(
      'OUTCOME_UNKNOWN',
      `${firstOutcome}, but not all of the rest was done. ${failures.map(messageOf).join(' ')}`,
    );
  }

  /** For a dry run, which has nothing to undo and stops at the first failure. */
  async check({ steps }: Sequence): Promise<void> {
    for (const step of steps) await this.runStep(step);
  }

  private async runStep(step: Step): Promise<void> {
    await (step.kind === 'update' ? this.update(step) : this.write(step));
  }

  private async write(write: Write): Promise<void> {
    const { applied = [] } = await this.writer.write(write);
    if (write.kind === 'modify' && applied.length > 0) this.applied.push({ ...write, changes: applied });
  }

  /** A compare-and-swap: if a value to delete is gone, someone else has changed it, and the update is planned again. */
  private async update(update: Update): Promise<void> {
    const { dn, endsSessions } = update;
    let changes = await this.planUpdate(update);
    for (let attempt = 0; changes.length > 0; attempt++) {
      try {
        await this.write({ kind: 'modify', dn, changes, endsSessions });
        return;
      } catch (error) {
        if (!hasCode(error, 'NOT_FOUND')) throw error;
        const next = await this.planUpdate(update);
        if (isDeepStrictEqual(next, changes)) throw error;
        if (attempt === MAX_ATTEMPTS) {
          const message = `Too many others are changing ${quote(dn.text)}, so it was not changed. Try again.`;
          throw new DirgraphError('CONFLICT', message);
        }
        changes = next;
      }
    }
  }

  /** Takes the new entry out of the groups that it has joined, and deletes it. Returns the error to throw. */
  private async undo({ dn }: Write, failed: Step, error: unknown): Promise<unknown> {
    const uncertain = failed.kind === 'modify' && hasCode(error, 'OUTCOME_UNKNOWN') ? [failed] : [];
    const removals = [...this.applied.splice(0), ...uncertain]
      .filter((write) => !write.dn.equals(dn))
      .map((write) => ({
        ...write,
        changes: write.changes.map((change) => ({ ...change, operation: 'delete' as const })),
      }));
    const left: string[] = [];
    for (const write of [...removals, { kind: 'delete' as const, dn }]) {
      const what = write.kind === 'delete' ? 'the entry' : `its membership of ${quote(write.dn.text)}`;
      await this.writer.write(write).catch(() => left.push(what));
    }
    if (!(error instanceof DirgraphError)) return error;
    if (left.length === 0)
      return new DirgraphError(
        error.code,
        `${quote(dn.text)} was not created. ${error.message}`,
        error.extensions,
      );
    return new DirgraphError(
      'OUTCOME_UNKNOWN',
      `${quote(dn.text)} was only partly created. ${error.message} Remove what may be left: ${left.join(', ')}.`,
    );
  }
}
